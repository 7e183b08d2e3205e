import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.util.Map;
import org.apache.kafka.connect.data.*;
import org.apache.kafka.connect.json.JsonConverter;

/**
 * Kafka Connect's JSON converter, a line at a time. Its argument is the format of decimals.
 * A row of CSV is written as a source would write it. JSON is read as a sink would read it, and
 * written again.
 */
public class Converter {
    static final Schema ROW = SchemaBuilder.struct()
            .field("born", Date.SCHEMA)
            .field("starts", Time.SCHEMA)
            .field("seen", Timestamp.SCHEMA)
            .field("pay", Decimal.schema(2))
            .field("rate", Schema.FLOAT32_SCHEMA)
            .field("hours", Schema.INT16_SCHEMA)
            .field("retired", Schema.OPTIONAL_BOOLEAN_SCHEMA)
            .field("y", Schema.STRING_SCHEMA)
            .build();

    public static void main(String[] arguments) {
        var converter = new JsonConverter();
        converter.configure(Map.of("decimal.format", arguments[0]), false);
        new BufferedReader(new InputStreamReader(System.in)).lines().forEach(line -> {
            var read = line.startsWith("{")
                    ? converter.toConnectData("raw", line.getBytes(StandardCharsets.UTF_8))
                    : new SchemaAndValue(ROW, row(line.split(",")));
            byte[] written = converter.fromConnectData("raw", read.schema(), read.value());
            System.out.println(new String(written, StandardCharsets.UTF_8));
        });
    }

    static Struct row(String[] cells) {
        return new Struct(ROW)
                .put("born", instant(cells[0] + "T00:00:00"))
                .put("starts", instant("1970-01-01T" + cells[1]))
                .put("seen", instant(cells[2].replace(' ', 'T')))
                .put("pay", new BigDecimal(cells[3]).setScale(2))
                .put("rate", Float.valueOf(cells[4]))
                .put("hours", Short.valueOf(cells[5]))
                .put("retired", Boolean.valueOf(cells[6]))
                .put("y", cells[7]);
    }

    static java.util.Date instant(String text) {
        return java.util.Date.from(Instant.parse(text + "Z"));
    }
}
