//! Cedar, Cerbos, decern, and a handler that only parses the request.

use std::{fs, process::Command};

use axum::{Json, routing::post};
use serde_json::{Value, json};

use crate::{
    load::{self, Load},
    site::{self, Running, artifact, free_address},
};

pub const EVALUATION: &str = "/access/v1/evaluation";

const CERBOS_POLICY: &str = r#"{"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": {"version": "default", "resource": "artifact", "rules": [
  {"actions": ["*"], "effect": "EFFECT_ALLOW", "roles": ["user"]},
  {"actions": ["*"], "effect": "EFFECT_DENY", "roles": ["user"], "condition": {"match": {"expr": "request.resource.id in ['one', 'two']"}}}]}}"#;

pub fn evaluation(actor: &str, number: u64) -> Value {
    json!({ "subject": { "type": "user", "id": actor }, "action": { "name": "execute" }, "resource": { "type": "artifact", "id": artifact(number) } })
}

pub fn bare_handler(address: &str) {
    let handler = post(async |Json(request): Json<Value>| Json(json!({ "decision": request.is_object() })));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let listener = axum::serve::ListenerExt::tap_io(
            tokio::net::TcpListener::bind(address).await.unwrap(),
            |stream| stream.set_nodelay(true).unwrap(),
        );
        axum::serve(listener, axum::Router::new().route(EVALUATION, handler)).await.unwrap();
    });
}

pub fn bare(bodies: impl Iterator<Item = Value>) -> Load {
    let (folder, address) = (site::scratch(), free_address());
    let server = Running::start(
        Command::new(std::env::current_exe().unwrap()).args(["bare-handler", &address]),
        &address,
        folder.path().join("log"),
    );
    load::run(&format!("{}{EVALUATION}", server.url), "none", bodies, "true")
}

pub fn cerbos() -> Load {
    let (folder, address) = (site::scratch(), free_address());
    fs::create_dir(folder.path().join("policies")).unwrap();
    fs::write(folder.path().join("policies/artifact.json"), CERBOS_POLICY).unwrap();
    let config = json!({
        "server": { "httpListenAddr": address, "grpcListenAddr": free_address() }, "telemetry": { "disabled": true },
        "storage": { "driver": "disk", "disk": { "directory": "policies" } },
    });
    fs::write(folder.path().join("config.yaml"), config.to_string()).unwrap();
    let mut command = Command::new("cerbos");
    command
        .args(["server", "--config=config.yaml", "--log-level=error"])
        .env("CERBOS_NO_TELEMETRY", "1")
        .current_dir(&folder);
    let server = Running::start(&mut command, &address, folder.path().join("log"));
    std::thread::sleep(std::time::Duration::from_secs(1));
    let with_role = |mut body: Value| {
        body["subject"]["properties"] = json!({ "cerbos.roles": ["user"] });
        body
    };
    load::run(
        &format!("{}{EVALUATION}", server.url),
        "none",
        (0..50_000).map(|number| with_role(evaluation("runner", number))),
        "true",
    )
}

pub fn decern() -> Load {
    let (folder, address) = (site::scratch(), free_address());
    let mut command = Command::new("decern-serve");
    command
        .args(["--ledger", "ledger", "--key", "key", "--trust-proxy", "--addr", &address])
        .current_dir(&folder);
    let server = Running::start(&mut command, &address, folder.path().join("log"));
    let body = json!({ "subject": { "type": "Principal", "id": "agent-7" }, "action": { "name": "MoveMoney" }, "resource": { "type": "Resource", "id": "claim1" } });
    load::run(&format!("{}{EVALUATION}", server.url), "none", [body], "\"decision\":false")
}

/// Decisions a second.
pub fn cedar() -> f64 {
    let printed = Command::new("cedar-peer").output().expect("the peers are installed by benches/run").stdout;
    String::from_utf8(printed).unwrap().trim().parse().unwrap()
}
