import { gzipSync } from "node:zlib";

/** A gzip stream ends with the CRC-32 and the length. `zlib.crc32` needs Node 20.15. */
export function crc32(data: Uint8Array | string): number {
  const stream = gzipSync(data, { level: 0 });
  return stream.readUInt32LE(stream.length - 8);
}

export function crc32Hex(text: string): string {
  return crc32(text).toString(16).padStart(8, "0");
}
