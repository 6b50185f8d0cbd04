import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.util.Map;
import org.duracloud.common.json.JaxbJsonSerializer;
import org.duracloud.common.util.SerializationUtil;
import org.duracloud.snapshot.id.SnapshotIdentifier;

/** Each line of input is a JSON pair of a DuraCloud class and a text. Each line of output is what it made of it. */
public class RoundTrip {
    private static final ObjectMapper JSON = new ObjectMapper();

    public static void main(String[] args) throws Exception {
        var input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
        var output = new PrintStream(System.out, true, UTF_8);
        for (String line; (line = input.readLine()) != null; ) {
            String[] pair = JSON.readValue(line, String[].class);
            Map<String, Object> answer;
            try {
                answer = Map.of("value", read(pair[0], pair[1]));
            } catch (Exception error) {
                answer = Map.of("error", error.toString());
            }
            output.println(JSON.writeValueAsString(answer));
        }
    }

    private static Object read(String name, String text) throws Exception {
        return switch (name) {
            case "SnapshotIdentifier" -> SnapshotIdentifier.parseSnapshotId(text);
            case "List" -> SerializationUtil.deserializeList(text);
            default -> JSON.readTree(rewrite(Class.forName("org.duracloud.snapshot.dto." + name), text));
        };
    }

    private static <T> String rewrite(Class<T> type, String text) throws Exception {
        var serializer = new JaxbJsonSerializer<>(type);
        return serializer.serialize(serializer.deserialize(text));
    }
}
