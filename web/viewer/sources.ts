/** Files that a worker reads as it needs them. */
import type { Source } from "../src/types.js";

export type FileOrAddress = Blob | string;

declare const FileReaderSync: new () => { readAsArrayBuffer(blob: Blob): ArrayBuffer };

function fromBlob(blob: Blob): Source {
  const reader = new FileReaderSync();
  return {
    size: blob.size,
    read: (offset, length) =>
      new Uint8Array(reader.readAsArrayBuffer(blob.slice(offset, offset + length))),
  };
}

export function fromBytes(bytes: Uint8Array): Source {
  return { size: bytes.length, read: (offset, length) => bytes.subarray(offset, offset + length) };
}

function request(address: string, offset: number, length: number): XMLHttpRequest {
  const request = new XMLHttpRequest();
  request.open("GET", address, false);
  request.responseType = "arraybuffer";
  request.setRequestHeader("Range", `bytes=${offset}-${offset + length - 1}`);
  try {
    request.send();
  } catch {
    throw new Error("its server does not answer");
  }
  if (request.status !== 200 && request.status !== 206) {
    throw new Error(`its server answered with status ${request.status}`);
  }
  return request;
}

function fromAddress(address: string): Source {
  const first = request(address, 0, 1);
  // A server that knows no ranges has sent it all.
  if (first.status === 200) return fromBytes(new Uint8Array(first.response as ArrayBuffer));
  return {
    size: Number(first.getResponseHeader("Content-Range")?.split("/")[1]),
    read: (offset, length) =>
      new Uint8Array(request(address, offset, length).response as ArrayBuffer),
  };
}

export function sourceAt(place: FileOrAddress): Source {
  return typeof place === "string" ? fromAddress(place) : fromBlob(place);
}
