// A real OpenID provider on loopback. Usage: node oidc_provider.mjs MODULES PORT CALLBACK...
// A name is all that it asks for. PUT /fault makes it sign other claims into its ID tokens, as a misconfigured one would.
import { createSign, generateKeyPairSync } from "node:crypto";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const [modules, port, ...callbacks] = process.argv.slice(2);
const { default: Provider } = await import(pathToFileURL(`${modules}/oidc-provider/lib/index.js`));
const [own, foreign] = [0, 1].map(() => generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey);
const GROUPS = { ana: ["security", "lunch"], Ana: ["security"], ben: ["auditors"], nobody: ["lunch"] };
let fault = {};

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [{ client_id: "lazaret", client_secret: "not+so/secret", redirect_uris: callbacks }],
  jwks: { keys: [own.export({ format: "jwk" })] },
  cookies: { keys: ["for-tests"] },
  claims: { email: ["email"], groups: ["groups"] },
  pkce: { required: () => true },
  features: { devInteractions: { enabled: false } },
  renderError: (context, out) => (context.body = JSON.stringify(out)),
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, email: fault.email ?? `${sub}@example.org`, groups: GROUPS[sub] }),
  }),
});

function altered(token) {
  const [header, payload] = token.split(".");
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const claims = encode({ ...JSON.parse(Buffer.from(payload, "base64url")), ...fault.claims });
  if (fault.key === "none") return `${encode({ alg: "none" })}.${claims}.`;
  const signature = createSign("sha256").update(`${header}.${claims}`).sign(fault.key ? foreign : own, "base64url");
  return `${header}.${claims}.${signature}`;
}

async function interact(context) {
  const { params } = await provider.interactionDetails(context.req, context.res);
  if (context.method === "GET") {
    context.body = '<form method="post"><input id="login" name="login" autofocus><button>Go on</button></form>';
    return;
  }
  const accountId = new URLSearchParams(await text(context.req)).get("login");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = accountId
    ? { login: { accountId }, consent: { grantId: await grant.save() } }
    : { error: "access_denied", error_description: "no name was given" };
  context.status = 303;
  context.redirect(await provider.interactionResult(context.req, context.res, result));
}

provider.use(async (context, next) => {
  if (context.path === "/fault") return (context.body = fault = JSON.parse(await text(context.req)));
  if (context.path.startsWith("/interaction/")) return interact(context);
  await next();
  if (context.body?.id_token && (fault.claims || fault.key)) context.body.id_token = altered(context.body.id_token);
  if (fault.query && context.response.get("location")?.includes("code=")) {
    const url = new URL(context.response.get("location"));
    Object.entries(fault.query).forEach(([name, value]) => url.searchParams.set(name, value));
    context.set("location", url.href);
  }
});
provider.listen(port, "127.0.0.1", () => console.log("listening"));
