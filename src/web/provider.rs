//! The OpenID Connect provider through which people sign in: the code flow, with PKCE.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use lazaret_format::Hash;
use openidconnect::{
    AdditionalClaims, AuthType, AuthorizationCode, ClientId, ClientSecret, CsrfToken, EndpointMaybeSet,
    EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, IssuerUrl, Nonce, OAuth2TokenResponse,
    PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope, TokenResponse, UserInfoClaims,
    core::{CoreAuthenticationFlow, CoreClient, CoreClientAuthMethod, CoreGenderClaim, CoreProviderMetadata},
};
use parking_lot::Mutex;
use reqwest::Url;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{
    Error, Result, client,
    env::{files, keys},
    node::tokens::{Role, person_named},
};

const PATIENCE: Duration = Duration::from_secs(10);
const ANSWER_BYTES_MAX: usize = 1 << 20;
const METADATA_LIFE: Duration = Duration::from_secs(300);
/// These two keep a session's cookie within what browsers store.
const GROUPS_KEPT_MAX: usize = 100;
const LABEL_CHARACTERS_MAX: usize = 100;

type Client = CoreClient<
    EndpointSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointMaybeSet,
    EndpointMaybeSet,
>;

/// The table `[sign_in]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Provider {
    issuer: String,
    client_id: String,
    /// It is read for each sign-in, so a new secret needs no reload.
    client_secret_file: Option<PathBuf>,
    /// By the name of a group.
    roles: BTreeMap<String, BTreeSet<Role>>,
    groups_claim: Option<String>,
    scopes: Option<Vec<String>>,
    #[serde(skip)]
    metadata: Mutex<Option<(Instant, CoreProviderMetadata)>>,
}

/// What the browser keeps while it is away at the provider.
#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub state: String,
    nonce: String,
    verifier: String,
    callback: String,
}

/// Someone for whom the provider has vouched.
#[derive(Serialize, Deserialize)]
pub(crate) struct Person {
    pub name: String,
    pub label: Option<String>,
    /// A mark for each of their groups that has a role.
    groups: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct OtherClaims {
    #[serde(flatten)]
    all: Map<String, Value>,
}

impl AdditionalClaims for OtherClaims {}

impl Provider {
    /// Checks the settings, and makes the secret's path relative to `folder`.
    pub fn prepare(&mut self, folder: &Path) -> Result<()> {
        require_private(&self.issuer).map_err(|error| Error::input(format!("issuer: {error}")))?;
        if self.roles.values().all(BTreeSet::is_empty) {
            return Err(Error::input(
                "nobody could sign in; give a group some role, as in roles = { security = [\"audit\"] }",
            ));
        }
        if let Some(role) =
            self.roles.values().flatten().find(|role| matches!(role, Role::Intake | Role::Fetch))
        {
            return Err(Error::input(format!(
                "the role {} opens no page; give audit, moderate, decide or content",
                role.name()
            )));
        }
        self.client_secret_file = self.client_secret_file.as_ref().map(|path| folder.join(path));
        self.secret().map(drop)
    }

    /// What the sign-in page calls it.
    pub fn host(&self) -> String {
        Url::parse(&self.issuer).ok().and_then(|url| url.host_str().map(String::from)).unwrap_or_default()
    }

    /// By today's settings, so a group that loses a role loses it in open sessions too.
    pub fn roles_of(&self, person: &Person) -> BTreeSet<Role> {
        let own = self.roles.iter().filter(|(group, _)| person.groups.contains(&self.mark_of(group)));
        own.flat_map(|(_, roles)| roles).copied().collect()
    }

    /// A group of the same name at another provider has another mark.
    fn mark_of(&self, group: &str) -> String {
        format!("{:.12}", Hash::of_content([self.issuer.as_str(), group].join("\n").as_bytes()))
    }

    /// Where to send the browser, and what it must bring back to `callback`. It blocks.
    pub fn begin(&self, callback: String) -> Result<(Url, Attempt)> {
        let metadata = self.metadata(METADATA_LIFE)?;
        let random = || keys::random_bytes().map(hex::encode);
        let attempt = Attempt { state: random()?, nonce: random()?, verifier: random()?, callback };
        let is_offered = |scope: &&str| {
            metadata.scopes_supported().is_some_and(|all| all.iter().any(|own| **own == *scope))
        };
        let usual =
            || ["profile", "email", "groups"].into_iter().filter(is_offered).map(String::from).collect();
        let scopes = self.scopes.clone().unwrap_or_else(usual).into_iter().filter(|scope| scope != "openid");
        let (state, nonce) = (CsrfToken::new(attempt.state.clone()), Nonce::new(attempt.nonce.clone()));
        let challenge =
            PkceCodeChallenge::from_code_verifier_sha256(&PkceCodeVerifier::new(attempt.verifier.clone()));
        let (url, ..) = self
            .client(metadata, &attempt)?
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, || nonce)
            .add_scopes(scopes.map(Scope::new))
            .set_pkce_challenge(challenge)
            .url();
        require_private(url.as_str()).map(|()| (url, attempt))
    }

    /// Exchanges the code that the browser brought back from `issuer`. It blocks.
    pub fn finish(&self, attempt: &Attempt, code: &str, issuer: Option<&str>) -> Result<Person> {
        if issuer.is_some_and(|issuer| issuer != self.issuer) {
            return Err(Error::rejected(
                "the answer came from another issuer than the configured one; start again",
            ));
        }
        let tokens = self
            .client(self.metadata(METADATA_LIFE)?, attempt)?
            .exchange_code(AuthorizationCode::new(code.into()))
            .map_err(|error| unusable("it has no token endpoint", &error))?
            .set_pkce_verifier(PkceCodeVerifier::new(attempt.verifier.clone()))
            .request(&fetch)
            .map_err(|error| match error {
                openidconnect::RequestTokenError::Request(unreached) => unreached,
                refused => unusable("it did not take the code", &refused),
            })?;
        let id_token = tokens
            .id_token()
            .ok_or_else(|| Error::rejected("the provider sent no ID token; check its settings"))?;
        // Its keys are read anew, since they may have just been rotated.
        let client = self.client(self.metadata(Duration::ZERO)?, attempt)?;
        let claims = id_token
            .claims(&client.id_token_verifier(), &Nonce::new(attempt.nonce.clone()))
            .map_err(|error| unusable("its ID token is not valid here", &error))?;
        if claims.authorized_party().is_some_and(|party| **party != self.client_id) {
            return Err(Error::rejected("the ID token was issued to another client; check client_id"));
        }
        let mut told = payload_of(&id_token.to_string());
        if self.groups_in(&told).is_none()
            && let Ok(request) =
                client.user_info(tokens.access_token().clone(), Some(claims.subject().clone()))
        {
            let more: UserInfoClaims<OtherClaims, CoreGenderClaim> = request
                .request(&fetch)
                .map_err(|error| unusable("it did not tell the person's groups", &error))?;
            told.extend(serde_json::json!(more).as_object().cloned().unwrap_or_default());
        }
        self.person(claims.subject(), &told)
    }

    fn person(&self, subject: &str, claims: &Map<String, Value>) -> Result<Person> {
        let name = person_named(subject)?;
        let label =
            ["email", "preferred_username", "name"].iter().find_map(|claim| claims.get(*claim)?.as_str());
        let label = label.map(|label| {
            String::from_iter(
                label.chars().filter(|character| !character.is_control()).take(LABEL_CHARACTERS_MAX),
            )
        });
        let groups = self.groups_in(claims).ok_or_else(|| {
            Error::rejected(format!(
                "the provider told no groups of {name}; join a group, or ask the ledger's operator to check groups_claim and scopes under [sign_in]"
            ))
        })?;
        let has_role = |group: &&str| self.roles.get(*group).is_some_and(|roles| !roles.is_empty());
        let marks = groups.into_iter().filter(has_role).map(|group| self.mark_of(group));
        match Vec::from_iter(marks.take(GROUPS_KEPT_MAX)) {
            groups if groups.is_empty() => Err(Error::rejected(format!(
                "{} is in no group that has a role here; ask the ledger's operator which one to join",
                label.unwrap_or(name)
            ))),
            groups => Ok(Person { name, label, groups }),
        }
    }

    /// The claim's name is tried whole, as a URL must be, and then as a path such as `realm_access.roles`.
    fn groups_in<'a>(&self, claims: &'a Map<String, Value>) -> Option<Vec<&'a str>> {
        let claim = self.groups_claim.as_deref().unwrap_or("groups");
        let nested = || {
            let (first, rest) = claim.split_once('.')?;
            rest.split('.').try_fold(claims.get(first)?, |value, member| value.get(member))
        };
        match claims.get(claim).or_else(nested)? {
            Value::Array(groups) => Some(groups.iter().filter_map(Value::as_str).collect()),
            only => Some(vec![only.as_str()?]),
        }
    }

    fn secret(&self) -> Result<Option<ClientSecret>> {
        let Some(path) = &self.client_secret_file else { return Ok(None) };
        match files::read_text(path, 4_096)?.trim() {
            "" => Err(Error::input(format!("{} is empty; put the client's secret in it", path.display()))),
            secret => Ok(Some(ClientSecret::new(secret.into()))),
        }
    }

    fn metadata(&self, age_max: Duration) -> Result<CoreProviderMetadata> {
        if let Some((_, metadata)) = self.metadata.lock().as_ref().filter(|(at, _)| at.elapsed() < age_max) {
            return Ok(metadata.clone());
        }
        let issuer = IssuerUrl::new(self.issuer.clone()).map_err(Error::input)?;
        let metadata = CoreProviderMetadata::discover(&issuer, &fetch)
            .map_err(|error| Error::unavailable(unusable("its description could not be used", &error)))?;
        *self.metadata.lock() = Some((Instant::now(), metadata.clone()));
        Ok(metadata)
    }

    fn client(&self, metadata: CoreProviderMetadata, attempt: &Attempt) -> Result<Client> {
        let methods = metadata.token_endpoint_auth_methods_supported();
        let takes_basic =
            methods.is_none_or(|methods| methods.contains(&CoreClientAuthMethod::ClientSecretBasic));
        Ok(CoreClient::from_provider_metadata(
            metadata,
            ClientId::new(self.client_id.clone()),
            self.secret()?,
        )
        .set_auth_type(if takes_basic { AuthType::BasicAuth } else { AuthType::RequestBody })
        .set_redirect_uri(RedirectUrl::new(attempt.callback.clone()).map_err(Error::input)?))
    }
}

/// Every claim of a token that has been verified.
fn payload_of(token: &str) -> Map<String, Value> {
    let bytes = token.split('.').nth(1).and_then(|payload| URL_SAFE_NO_PAD.decode(payload).ok());
    bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default()
}

fn unusable(what: &str, error: &dyn std::error::Error) -> Error {
    let causes =
        Vec::from_iter(std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string));
    Error::rejected(format!(
        "signing in through the provider failed, because {what} ({:.400}); start again, or ask the ledger's operator to check [sign_in]",
        causes.join(": ")
    ))
}

/// Secrets and codes go only over TLS, or stay on this machine.
fn require_private(url: &str) -> Result<()> {
    match Url::parse(url) {
        Ok(url) if url.scheme() == "https" || (url.scheme() == "http" && client::is_loopback(&url)) => Ok(()),
        _ => Err(Error::unavailable(format!(
            "the provider's address {url:.200} does not start with https://; give one that does"
        ))),
    }
}

fn fetch(request: HttpRequest) -> Result<HttpResponse> {
    let url = request.uri().to_string();
    require_private(&url)?;
    let unreached = |error: reqwest::Error| client::unreachable("the sign-in provider", &error);
    let http = client::http_builder(&url, None)?.timeout(PATIENCE).build().map_err(unreached)?;
    let response = http.execute(request.try_into().map_err(unreached)?).map_err(unreached)?;
    let (status, headers) = (response.status(), response.headers().clone());
    let mut answer = HttpResponse::new(client::body_of(response, ANSWER_BYTES_MAX)?);
    (*answer.status_mut(), *answer.headers_mut()) = (status, headers);
    Ok(answer)
}
