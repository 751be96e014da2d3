// The official TypeScript client: `client.js CONFIGURATION MODE CALLS` prints what it got, as JSON.

import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";

const [configuration, mode, calls] = process.argv.slice(2);
const { url, headers } = JSON.parse(configuration).mcpServers.lanyard;
const client = new Client({ name: "test", version: "1" }, { versionNegotiation: { mode } });
await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }));

const { tools } = await client.listTools();
const report = {
  revision: client.getNegotiatedProtocolVersion(),
  tools,
  results: [],
  progress: [],
};
const onprogress = (it) => report.progress.push([it.progress, it.total ?? null, it.message]);
for (const [name, args] of JSON.parse(calls)) {
  report.results.push(await client.callTool({ name, arguments: args }, { onprogress }));
}
await client.close();
process.stdout.write(JSON.stringify(report));
