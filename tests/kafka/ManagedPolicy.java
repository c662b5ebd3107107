import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** What a managed cluster might refuse, for topics whose name starts with "managed". */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> config = request.configs();
        long size = Long.parseLong(config.getOrDefault("max.message.bytes", "0"));
        if (request.topic().startsWith("managed")
                && (size > 8 << 20 || config.containsKey("segment.ms"))) {
            throw new PolicyViolationException("Not on this plan.");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
