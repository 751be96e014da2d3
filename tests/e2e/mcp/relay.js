// `relay.js PORT HUB_PORT KEY AGENT` adds the two things that the conformance suite cannot send: an
// API key, and the `agent` of a call. All else passes unchanged, in both directions.

import { createServer, request } from "node:http";
import { text } from "node:stream/consumers";

const [port, hubPort, key, agent] = process.argv.slice(2);

function withAgent(body) {
  if (!body.includes('"tools/call"')) return body;
  const message = JSON.parse(body);
  if (message.params?.name?.startsWith("test_")) {
    message.params.arguments = { ...message.params.arguments, agent };
  }
  return JSON.stringify(message);
}

createServer(async (incoming, outgoing) => {
  const body = withAgent(await text(incoming));
  const added = { authorization: `Bearer ${key}`, "content-length": Buffer.byteLength(body) };
  const headers = { ...incoming.headers, ...added };
  delete headers["transfer-encoding"];
  const { method, url: path } = incoming;
  request({ host: "127.0.0.1", port: hubPort, method, path, headers }, (answer) => {
    answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
  }).end(body);
}).listen(port, "127.0.0.1");
