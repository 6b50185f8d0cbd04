import { expect, test, vi } from "vitest";
import { publisher } from "../dist/ready/publish.js";

const PASSWORD = "a password: long enough";
const basic = (text) => ({ authorization: `Basic ${btoa(text)}` });

async function publish(changes, send = vi.fn()) {
  const event = {
    rawPath: "/pub",
    rawQueryString: "topic=restore_file",
    headers: basic(`anyone:${PASSWORD}`),
    requestContext: { http: { method: "POST" } },
    body: "17\n",
    ...changes,
  };
  const { statusCode, body } = await publisher({ send }, PASSWORD, { info() {}, error() {} })(event, {
    getRemainingTimeInMillis: () => 9000,
  });
  return [statusCode, body, send.mock.calls.map(([topic, id]) => `${topic} ${id}`)];
}

test.each([{}, { body: btoa("17"), isBase64Encoded: true }])(
  "a request's id is queued (%j)",
  async (changes) => {
    expect(await publish(changes)).toEqual([200, "OK", ["restore_file 17"]]);
  },
);

test.each([
  [{ headers: undefined }, 401, "UNAUTHORIZED"],
  [{ headers: basic("anyone:wrong") }, 401, "UNAUTHORIZED"],
  [{ rawPath: "/topic/delete" }, 404, "NOT_FOUND"],
  [{ requestContext: { http: { method: "GET" } } }, 405, "METHOD_NOT_ALLOWED"],
  [{ rawQueryString: "topic=delete_item" }, 400, "INVALID_TOPIC"],
  [{ rawQueryString: "topic=restore_segment" }, 400, "INVALID_TOPIC"],
  [{ body: undefined }, 400, "MSG_EMPTY"],
  [{ body: "photos" }, 400, "INVALID_WORK_ITEM_ID"],
])("%j is refused", async (changes, status, message) => {
  expect(await publish(changes)).toEqual([status, JSON.stringify({ message }), []]);
});

test("the sender hears if SQS did not take the message", async () => {
  const [status] = await publish({}, vi.fn().mockRejectedValue(new Error("Down.")));
  expect(status).toBe(503);
});
