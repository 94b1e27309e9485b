// Print each stage as it is published: node examples/subscriber.mjs [PORT [HOST]]
// It speaks ZeroMQ's wire protocol (ZMTP 3.0) itself, so it needs no package at all.
import { connect } from "node:net";

const [port = 5570, host = "127.0.0.1"] = process.argv.slice(2);
const GREETING_BYTES = 64;
const [MORE, LONG, COMMAND] = [1, 2, 4];

function show(message) {
  console.log(message.bed, message.epoch, message.stage ?? message.quality);
}

function frame(flags, text) {
  return Buffer.concat([Buffer.from([flags, text.length]), Buffer.from(text, "latin1")]);
}

function subscribe() {
  const socket = connect(Number(port), host);
  const greeting = Buffer.alloc(GREETING_BYTES);
  greeting.write("\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL", "latin1");
  socket.write(greeting);
  socket.write(frame(COMMAND, "\x05READY\x0bSocket-Type\0\0\0\x03SUB"));

  let pending = Buffer.alloc(0);
  let at = GREETING_BYTES;
  socket.on("data", (data) => {
    pending = Buffer.concat([pending, data]);
    while (at < pending.length) {
      const flags = pending[at];
      const start = at + (flags & LONG ? 9 : 2);
      if (start > pending.length) break;
      const end = start + (flags & LONG ? Number(pending.readBigUInt64BE(at + 1)) : pending[at + 1]);
      if (end > pending.length) break;
      // The daemon's only command is its READY. A message is a topic frame, then one of JSON.
      if (flags & COMMAND) socket.write(frame(0, "\x01stage/"));
      else if (!(flags & MORE)) show(JSON.parse(pending.subarray(start, end)));
      [pending, at] = [pending.subarray(end), 0];
    }
  });
  socket.on("error", (error) => console.error(`No daemon: ${error.message}`));
  socket.on("close", () => setTimeout(subscribe, 1000));
}

subscribe();
