// Validates a list of documents on standard input against the JSON Schema named, and prints each one's complaints.

import { readFileSync } from "node:fs";
import { json } from "node:stream/consumers";

import Ajv from "ajv";

const schema = JSON.parse(readFileSync(process.argv[2], "utf8"));
const validate = new Ajv({ allowUnionTypes: true }).compile(schema);
const complaints = (document) =>
  validate(document) ? [] : validate.errors.map((error) => `${error.instancePath} ${error.message}`);

console.log(JSON.stringify((await json(process.stdin)).map(complaints)));
