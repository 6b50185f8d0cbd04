<!-- With no appender, DuraCloud's classes log nothing, and standard output carries only our answers. -->
<configuration>
  <root level="OFF"/>
</configuration>
