//! OpenID AuthZEN Authorization API 1.0.

mod resource;

use std::{borrow::Cow, sync::Arc};

use axum::{
    Json, Router,
    extract::Request as HttpRequest,
    http::{HeaderMap, HeaderName, Uri},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use lazaret_format::{QuarantineId, Request, Subject};
use serde::{Deserialize, Serialize};
use serde_json::{json, value::RawValue};

use super::{Server, State};
use crate::{
    Error, Permit, Refusal, Result,
    base::json::parse_body,
    ledger::permits::Door,
    node::tokens::Holder,
    protocol::{
        bodies::{BODY_BYTES_MAX, check_batch},
        status::BadRequest,
    },
    web::{
        auth::{Caller, DECIDE, forbidden},
        extract::{is_json, read_body},
    },
};
use resource::Resource;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const METADATA: &str = "/.well-known/authzen-configuration";

pub(super) fn routes() -> Router<Arc<Server>> {
    Router::new()
        .route(
            "/access/v1/evaluation",
            post(async |server: State, request: HttpRequest| exchange(&server, request, false).await),
        )
        .route(
            "/access/v1/evaluations",
            post(async |server: State, request: HttpRequest| exchange(&server, request, true).await),
        )
        .route(METADATA, get(metadata))
        .route(&format!("{METADATA}/{{*path}}"), get(metadata))
}

async fn metadata(server: State, uri: Uri, headers: HeaderMap) -> Result<Json<serde_json::Value>> {
    let base = server.site.base_url(&headers)?;
    // Where the base has a path, clients put that after the well-known string.
    let appended = uri.path().strip_prefix(METADATA).unwrap_or_default();
    if !appended.is_empty() && !base.parse::<Uri>().is_ok_and(|base| base.path() == appended) {
        return Err(super::no_such_route());
    }
    Ok(Json(json!({
        "policy_decision_point": base,
        "access_evaluation_endpoint": format!("{base}/access/v1/evaluation"),
        "access_evaluations_endpoint": format!("{base}/access/v1/evaluations"),
    })))
}

/// A JSON object. serde alone would also take an array for a struct.
struct Object<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members<T>(std::marker::PhantomData<T>);
        impl<'de, T: Deserialize<'de>> serde::de::Visitor<'de> for Members<T> {
            type Value = T;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: serde::de::MapAccess<'de>>(self, members: A) -> Result<T, A::Error> {
                T::deserialize(serde::de::value::MapAccessDeserializer::new(members))
            }
        }
        deserializer.deserialize_map(Members(std::marker::PhantomData)).map(Self)
    }
}

#[derive(Deserialize)]
struct Evaluation<'a> {
    #[serde(borrow)]
    subject: Option<Object<Entity<'a, Ignored>>>,
    #[serde(borrow)]
    action: Option<Object<Action<'a>>>,
    #[serde(borrow)]
    resource: Option<Object<Entity<'a, Artifact>>>,
    context: Option<Object<Context>>,
}

#[derive(Deserialize)]
struct Entity<'a, P> {
    #[serde(borrow, rename = "type")]
    kind: Cow<'a, str>,
    #[serde(borrow)]
    id: Cow<'a, str>,
    properties: Option<Object<P>>,
}

#[derive(Deserialize)]
struct Ignored {}

#[derive(Deserialize)]
struct Artifact {
    names: Option<Vec<String>>,
    classes: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct Action<'a> {
    #[serde(borrow)]
    name: Cow<'a, str>,
    #[serde(rename = "properties")]
    _properties: Option<Object<Ignored>>,
}

#[derive(Deserialize)]
struct Context {
    consumer: Option<String>,
    at_least: Option<u64>,
}

#[derive(Deserialize)]
struct Batch<'a> {
    #[serde(borrow)]
    evaluations: Option<Vec<&'a RawValue>>,
    options: Option<Object<Options>>,
}

#[derive(Deserialize)]
struct Options {
    evaluations_semantic: Option<Semantic>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Semantic {
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

struct Asked {
    request: Request,
    /// The least size of the head to decide it under.
    size_min: u64,
    /// What an answer that allows it must say was not checked.
    caveat: Option<String>,
}

impl Asked {
    fn by(self, holder: &Holder) -> Result<Self> {
        holder.check_speaks_for(self.request.actor()).map(|()| self)
    }
}

impl Evaluation<'_> {
    /// A member that is absent is taken, whole, from `defaults`.
    fn to_request(&self, defaults: &Self) -> Result<Asked> {
        fn member<'a, T>(
            name: &str,
            own: &'a Option<Object<T>>,
            default: &'a Option<Object<T>>,
        ) -> Result<&'a T> {
            own.as_ref()
                .or(default.as_ref())
                .map(|object| &object.0)
                .ok_or_else(|| Error::input(format!("the member {name:?} is missing")))
        }
        let subject = member("subject", &self.subject, &defaults.subject)?;
        let action = member("action", &self.action, &defaults.action)?;
        let resource = member("resource", &self.resource, &defaults.resource)?;
        let context = self.context.as_ref().or(defaults.context.as_ref());
        let properties = resource.properties.as_ref().map(|properties| &properties.0);
        let names = properties.into_iter().flat_map(|artifact| artifact.names.iter().flatten());
        let names = names.map(|name| name.parse()).collect::<Result<Vec<Subject>, _>>()?;
        let classes = properties.into_iter().flat_map(|artifact| artifact.classes.iter().flatten());
        let resource = Resource::read(&resource.kind, &resource.id, names)?;
        let request = Request::to(&*action.name, resource.subject)
            .also_named(resource.other_names)
            .classes(classes.cloned())
            .actor(&*subject.id)
            .optional_consumer(context.and_then(|context| context.0.consumer.clone()))
            .build()?;
        let size_min = context.and_then(|context| context.0.at_least).unwrap_or(0);
        Ok(Asked { request, size_min, caveat: resource.caveat })
    }
}

#[derive(Serialize)]
struct Answer {
    decision: bool,
    context: Grounds,
}

#[derive(Default, Serialize)]
struct Grounds {
    reason: &'static str,
    quarantines: Vec<QuarantineId>,
    recorded: Option<u64>,
    size: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<serde_json::Value>,
}

impl Answer {
    async fn to(server: &Server, holder: &Holder, asked: Result<Asked>) -> Self {
        let door = Some(Door { token: Some(&holder.name), ..Door::of("authzen") });
        match asked {
            Ok(asked) => {
                Self::of(server.node.authorize(&asked.request, asked.size_min, door).await, asked.caveat)
            }
            Err(error) => {
                let error = Some(json!({ "status": 400, "message": error.to_string() }));
                Self { decision: false, context: Grounds { reason: "invalid", error, ..Grounds::default() } }
            }
        }
    }

    fn of(decided: Result<Permit, Refusal>, caveat: Option<String>) -> Self {
        match decided {
            Ok(permit) => Self {
                decision: true,
                context: Grounds {
                    reason: "allowed",
                    size: permit.size(),
                    message: caveat,
                    ..Grounds::default()
                },
            },
            Err(refusal) => {
                let reason = refusal.reason.code();
                let quarantines = refusal.quarantines().into();
                let message = Some(refusal.explanation());
                Self {
                    decision: false,
                    context: Grounds {
                        reason,
                        quarantines,
                        recorded: refusal.recorded,
                        size: refusal.size,
                        message,
                        error: None,
                    },
                }
            }
        }
    }
}

async fn exchange(server: &Server, request: HttpRequest, may_batch: bool) -> Response {
    let (parts, body) = request.into_parts();
    let mut response = match Caller::<DECIDE>::of(&server.node, &parts) {
        Err(denial) => denial.into_response(),
        Ok(_) if !is_json(&parts.headers) => {
            Error::input("send the body with Content-Type: application/json").into_response()
        }
        Ok(Caller(holder)) => evaluate(server, &holder, body, may_batch).await.into_response(),
    };
    if let Some(id) = parts.headers.get(REQUEST_ID) {
        response.headers_mut().insert(REQUEST_ID, id.clone());
    }
    response
}

async fn evaluate(
    server: &Server,
    holder: &Holder,
    body: axum::body::Body,
    may_batch: bool,
) -> Result<Response, BadRequest> {
    let body = read_body(body, BODY_BYTES_MAX).await?;
    let top: Evaluation = parse_body(&body)?;
    if may_batch
        && let Batch { evaluations: Some(items), options } = parse_body(&body)?
        && !items.is_empty()
    {
        check_batch(&items)?;
        let requests = items
            .iter()
            .map(|item| parse_body::<Evaluation>(item.get().as_bytes())?.to_request(&top)?.by(holder))
            .collect();
        let semantic =
            options.and_then(|options| options.0.evaluations_semantic).unwrap_or(Semantic::ExecuteAll);
        let answers = Box::pin(evaluate_all(server, holder, requests, semantic)).await;
        return Ok(Json(json!({ "evaluations": answers })).into_response());
    }
    Ok(Json(Answer::to(server, holder, Ok(top.to_request(&top)?.by(holder).map_err(forbidden)?)).await)
        .into_response())
}

async fn evaluate_all(
    server: &Server,
    holder: &Holder,
    requests: Vec<Result<Asked>>,
    semantic: Semantic,
) -> Vec<Answer> {
    if semantic == Semantic::ExecuteAll {
        return futures_util::future::join_all(
            requests.into_iter().map(|asked| Answer::to(server, holder, asked)),
        )
        .await;
    }
    let mut answers = Vec::new();
    for asked in requests {
        let answer = Answer::to(server, holder, asked).await;
        if answers.push_mut(answer).decision == (semantic == Semantic::PermitOnFirstPermit) {
            break;
        }
    }
    answers
}
