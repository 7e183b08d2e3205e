<!-- Only a list of jars: the Kafka source of Spark, which pyspark does not ship. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamclean</groupId>
  <artifactId>test-spark-kafka</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.spark</groupId>
      <artifactId>spark-sql-kafka-0-10_2.13</artifactId>
      <version>${spark.version}</version>
    </dependency>
  </dependencies>
</project>
