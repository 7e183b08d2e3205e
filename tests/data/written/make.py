"""Writes the samples that need Spark or LibreOffice. Run it from this folder."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

STAFF = """
select id,
  case when id % 2 = 0 then 'M' else 'F' end as sex,
  case when id % 2 = 0 then 'pilot' when id % 3 = 0 then 'a/b: c%' when id % 7 = 0 then null
    else 'nurse' end as job,
  cast(2020 + id div 30 as int) as year,
  cast(id % 2 as tinyint) as grade,
  cast(id % 2 - 0.75 as decimal(7, 2)) as rate,
  cast(id % 2 - 0.75 as decimal(30, 3)) as wide,
  cast(0.1 * (1 + id % 2) as float) as share,
  date_add(date'2024-02-01', cast(id % 2 as int)) as day,
  case when id % 2 = 0 then timestamp'9999-12-31 23:59:59.999999'
    else timestamp'2024-02-01 10:00:00' end as until,
  case when id % 5 = 0 then null
    else named_struct('town', if(id % 2 = 0, 'Oslo', 'Rome'), 'zip', id) end as home,
  if(id % 4 = 0, null, array(array(id, null), array(null), null)) as lists,
  array(id, 1) as pair,
  map('k', id) as tags
from range(0, 60, 1, 2)
"""


def spark():
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.parquet.outputTimestampType": "INT96",
    }
    session = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    staff = session.sql(STAFF)
    staff = staff.withMetadata("job", {"parquet.field.id": 7, "comment": "as hired"})
    staff.write.partitionBy("year", "job").parquet("spark-folder", mode="overwrite")

    def single(name, **options):
        with tempfile.TemporaryDirectory() as folder:
            staff.coalesce(1).write.options(**options).parquet(folder, mode="overwrite")
            shutil.copy(next(Path(folder).glob("*.parquet")), name)

    single("spark.parquet", **{"parquet.bloom.filter.enabled#job": "true",
                               "parquet.bloom.filter.expected.ndv#job": "10"})  # fmt: skip
    single("spark-v2.parquet", compression="zstd",
           **{"parquet.writer.version": "v2", "parquet.enable.dictionary": "false"})  # fmt: skip
    session.conf.set("spark.sql.parquet.writeLegacyFormat", "true")
    single("spark-legacy.parquet", compression="lz4")
    session.stop()


def libreoffice():
    import datetime

    import openpyxl
    from openpyxl.chart import BarChart, Reference
    from openpyxl.workbook.defined_name import DefinedName

    book = openpyxl.Workbook()
    staff = book.active
    staff.title = "All staff"
    staff.append(["job", "sex", "doors", "day", "pay", "twice", "label"])
    for row, (job, sex, doors) in enumerate([("a", "M", 2), ("b", "F", "5more")] * 3, 2):
        day = datetime.date(2024, 2, 1 + row % 2)
        staff.append([job, sex, doors, day, row * 10, f"=E{row}*2", f'=A{row}&"!"'])
    sums = book.create_sheet("Sums")
    book.defined_names["jobs"] = DefinedName("jobs", attr_text="'All staff'!$A$2:$A$7")
    for formula in (
        "=A2+1",
        "=COUNTIF('All staff'!A:A,\"a\")",
        '=COUNTIF(jobs,"b")',
        "=SUM('All staff'!F2:F7)",
        "=LEN(\"'All staff'!A3\")",
    ):
        sums.append([formula])
    chart = BarChart()
    chart.add_data(Reference(staff, 5, 2, 5, 7))
    chart.set_categories(Reference(staff, 1, 2, 1, 7))
    sums.add_chart(chart)
    with tempfile.TemporaryDirectory() as folder:
        book.save(f"{folder}/libreoffice.xlsx")
        profile = f"-env:UserInstallation=file://{folder}/profile"
        command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "."]
        subprocess.run([*command, f"{folder}/libreoffice.xlsx"], check=True)


if __name__ == "__main__":
    for program in sys.argv[1:]:
        {"spark": spark, "libreoffice": libreoffice}[program]()
