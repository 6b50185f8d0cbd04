import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.util.ArrayList;
import java.util.Base64;
import java.util.HashMap;
import java.util.Map;
import org.apache.commons.codec.digest.DigestUtils;
import org.duracloud.chunk.FileChunker;
import org.duracloud.chunk.FileChunkerOptions;
import org.duracloud.chunk.manifest.xml.ManifestDocumentBinding;
import org.duracloud.chunk.writer.DuracloudContentWriter;
import org.duracloud.client.ContentStore;
import org.duracloud.client.ContentStoreManagerImpl;
import org.duracloud.common.constant.ManifestFormat;
import org.duracloud.common.model.Credential;

/** Each line of input is a JSON list of a call and its arguments, with bytes in base64. Each line of output answers one. */
public class StoreClient {
    private static final ObjectMapper JSON = new ObjectMapper();

    public static void main(String[] args) throws Exception {
        var manager = new ContentStoreManagerImpl("127.0.0.1", args[0]);
        manager.login(new Credential(args[1], args[2]));
        // With no retries, a refusal comes at once.
        var store = manager.getPrimaryContentStore(0);
        var input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
        var output = new PrintStream(System.out, true, UTF_8);
        for (String line; (line = input.readLine()) != null; ) {
            Map<String, Object> answer;
            try {
                answer = Map.of("value", perform(store, JSON.readTree(line)));
            } catch (Exception error) {
                answer = Map.of("error", error.toString());
            }
            output.println(JSON.writeValueAsString(answer));
        }
    }

    private static Object perform(ContentStore store, JsonNode call) throws Exception {
        String space = call.path(1).asText();
        String id = call.path(2).asText();
        switch (call.get(0).asText()) {
            case "spaces": return store.getSpaces();
            case "space": return store.getSpaceProperties(space);
            case "properties": return store.getContentProperties(space, id);
            case "read": return store.getContent(space, id).getStream().readAllBytes();
            case "range": return store.getContent(space, id, call.get(3).asLong(), call.get(4).asLong()).getStream().readAllBytes();
            case "join": return join(store, space, id);
            case "task": return store.performTask(call.get(1).asText(), call.get(2).toString());
            case "manifest": return new String(store.getManifest(space, ManifestFormat.TSV).readAllBytes(), UTF_8);
            case "list":
                var ids = new ArrayList<String>();
                store.getSpaceContents(space).forEachRemaining(ids::add);
                return ids;
            case "add":
            case "chunk":
                return add(store, space, id, call);
            default: throw new IllegalArgumentException(call.toString());
        }
    }

    /** After the space and the id come the bytes, the properties, and a type or the size of a chunk. */
    private static boolean add(ContentStore store, String space, String id, JsonNode call) throws Exception {
        byte[] bytes = Base64.getDecoder().decode(call.get(3).asText());
        var properties = new HashMap<String, String>();
        call.get(4).fields().forEachRemaining(field -> properties.put(field.getKey(), field.getValue().asText()));
        var stream = new ByteArrayInputStream(bytes);
        String md5 = DigestUtils.md5Hex(bytes);
        if (call.get(0).asText().equals("add")) {
            store.addContent(space, id, stream, bytes.length, call.get(5).asText(), md5, properties);
        } else {
            var writer = new DuracloudContentWriter(store, "ada", true, false);
            new FileChunker(writer, new FileChunkerOptions(call.get(5).asLong()))
                .addContent(space, id, md5, bytes.length, stream, properties);
        }
        return true;
    }

    /** Parses an item's chunk manifest, and reads and checks the chunks that it names. */
    private static Object join(ContentStore store, String space, String id) throws Exception {
        var manifest = ManifestDocumentBinding.createManifestFrom(store.getContent(space, id + ".dura-manifest").getStream());
        var whole = new ByteArrayOutputStream();
        for (var entry : manifest.getEntries()) {
            byte[] chunk = store.getContent(space, entry.getChunkId()).getStream().readAllBytes();
            if (chunk.length != entry.getByteSize() || !DigestUtils.md5Hex(chunk).equals(entry.getChunkMD5()))
                throw new IllegalStateException(entry.getChunkId() + " does not match its manifest");
            whole.write(chunk);
        }
        var header = manifest.getHeader();
        return Map.of("bytes", whole.toByteArray(), "id", header.getSourceContentId(), "md5", header.getSourceMD5(),
            "size", header.getSourceByteSize(), "type", header.getSourceMimetype());
    }
}
