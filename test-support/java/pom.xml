<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>bagback</groupId>
  <artifactId>test-peers</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <build>
    <!-- As extensions, `mvn validate` fetches each and its dependencies, and no plugin with a hundred more. -->
    <extensions>
      <extension>
        <groupId>org.duracloud</groupId>
        <artifactId>snapshotdata</artifactId>
        <version>8.1.0</version>
      </extension>
      <extension>
        <groupId>org.duracloud</groupId>
        <artifactId>storeclient</artifactId>
        <version>8.1.0</version>
      </extension>
      <extension>
        <groupId>org.duracloud</groupId>
        <artifactId>chunk</artifactId>
        <version>8.1.0</version>
      </extension>
    </extensions>
  </build>
</project>
