// A client written from the proto alone: one call with float32, then two slots of 16-bit I/Q on a
// stream. Usage: npm install && node client.js [HOST:PORT]
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const proto = fileURLToPath(new URL("../../proto/bmdr/v1/bmdr.proto", import.meta.url));
const { BmdrService } = grpc.loadPackageDefinition(loader.loadSync(proto)).bmdr.v1;
const client = new BmdrService(process.argv[2] ?? "127.0.0.1:50051", grpc.credentials.createInsecure());
const deadline = () => ({ deadline: Date.now() + 10_000 });

// One RE of 3 antennas and 2 users, as [real, imaginary].
const h = [
  [[2.0, 0.5], [1.0, -1.5]],
  [[-0.5, 1.0], [2.5, 0.25]],
  [[0.75, -2.0], [-1.0, 1.0]],
];
const shape = [3, 2];
const parts = h.flat(2);

const floats = Buffer.alloc(4 * parts.length);
parts.forEach((value, i) => floats.writeFloatLE(value, 4 * i));
const predict = promisify(client.predict.bind(client));
const { bmdr, provenance } = await predict(
  { channel: { data: floats, shape, noiseVar: [0.5] }, modulation: [4, 6] },
  deadline(),
);
console.log(JSON.stringify({ bmdr, model: provenance.model }));

const scale = 1 / 1024;
const integers = Buffer.alloc(2 * parts.length);
parts.forEach((value, i) => integers.writeInt16LE(Math.round(value / scale), 2 * i));
const channel = { data: integers, shape, encoding: "ENCODING_IQ16", scale, noiseVar: [0.5] };
const stream = client.stream(deadline());
stream.write({ item: { id: "slot 0", selectMcs: { channel, allocation: { prbs: 0 } } } });
stream.write({ item: { id: "slot 1", selectMcs: { channel, allocation: { prbs: 6 } } } });
stream.end();
for await (const { outcome } of stream) {
  const { id, code, message, selectMcs } = outcome;
  console.log(JSON.stringify(code ? { id, code, message } : { id, mcs: selectMcs.users.map((u) => u.mcs) }));
}
client.close();
