// Private files that a crash leaves either old or new.

import {
  type FileHandle,
  mkdir,
  open,
  readlink,
  realpath,
  rename,
  rm,
  stat,
} from "node:fs/promises";
import { dirname, resolve } from "node:path";

/** As many as Linux follows. */
const MAX_LINKS = 40;
const ignore = () => undefined;

/** Writes, syncs, renames, and syncs the directory. A symbolic link keeps its target. */
export async function replace(link: string, data: Uint8Array): Promise<void> {
  const path = await behindLinks(link);
  const draft = `${path}.unfinished`;
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  // Left by a crash, if it exists. It is never opened, since it could be anyone's link.
  await rm(draft).catch(ignore);
  try {
    await synced(await open(draft, "wx", 0o600), async (file) => {
      await keepAccess(path, file).catch(ignore);
      await file.writeFile(data);
    });
    await rename(draft, path);
  } finally {
    await rm(draft).catch(ignore);
  }
  if (process.platform !== "win32") await synced(await open(dirname(path)));
}

async function synced(file: FileHandle, change?: (file: FileHandle) => Promise<void>) {
  try {
    await change?.(file);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Follows a link also to a file that does not exist yet. */
async function behindLinks(path: string): Promise<string> {
  for (let links = 0; links < MAX_LINKS; links++) {
    const target = await readlink(path).catch(ignore);
    if (target === undefined) return path;
    path = resolve(await realpath(dirname(path)), target);
  }
  throw new Error("too many levels of symbolic links");
}

/**
 * Gives `file` the owner, group and mode of the old one, unless that was open to everybody.
 * Whatever fails here leaves it more private.
 */
async function keepAccess(oldPath: string, file: FileHandle): Promise<void> {
  const [old, own] = [await stat(oldPath), await file.stat()];
  await file.chown(own.uid, old.gid);
  if (!(old.mode & 0o006)) await file.chmod((old.mode & 0o770) | 0o400);
  // Only root can, who may be replacing the file of a service's user.
  await file.chown(old.uid, old.gid);
}
