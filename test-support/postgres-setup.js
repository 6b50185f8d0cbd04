// Starts the one server that all tests of the project "postgres" share. They reach it through databases.js.
import { startPostgres } from "./postgres.js";

export default async function setup(project) {
  const server = await startPostgres();
  const { url, user, password, name } = await server.createDatabase();
  await server.sql(`ALTER ROLE ${user} CREATEDB`);
  project.provide("postgres", { url, login: { port: server.port, user, password, database: name } });
  return server.close;
}
