//! Kubernetes' validating webhook: a workload is admitted only under a permit for each image that it brings in.

use std::{collections::HashSet, sync::Arc};

use lazaret_format::{Request, fold_word};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{check_route_name, explain};
use crate::{
    Error, Reason, Refusal, Result, base::text::visible, ledger::permits::Door, names::image::Image,
    node::Node,
};

const IMAGES_MAX: usize = 1_000;
const PROBLEMS_TOLD_MAX: usize = 5;

/// One `[admission.NAME]` section.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Admission {
    consumer: Option<String>,
    #[serde(default = "execute")]
    action: String,
    /// A tag can be moved, so only an image with a digest can be checked against quarantines on digests.
    #[serde(default)]
    require_digest: bool,
    /// For an API server that cannot be given a token.
    #[serde(default)]
    pub anonymous: bool,
}

fn execute() -> String {
    "execute".into()
}

#[derive(Deserialize)]
pub(crate) struct Review {
    #[serde(rename = "apiVersion")]
    api_version: String,
    request: Asked,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Asked {
    uid: String,
    operation: String,
    #[serde(default)]
    user_info: User,
    /// Read apart, so that an object of another shape is turned away with a reason.
    object: Option<Box<serde_json::value::RawValue>>,
    old_object: Option<Box<serde_json::value::RawValue>>,
    dry_run: Option<bool>,
}

#[derive(Default, Deserialize)]
struct User {
    username: Option<String>,
}

/// A workload, or any part of one on the way to its pods. Every kind nests these same members.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Part {
    spec: Option<Box<Part>>,
    template: Option<Box<Part>>,
    job_template: Option<Box<Part>>,
    containers: Option<Vec<Container>>,
    init_containers: Option<Vec<Container>>,
    ephemeral_containers: Option<Vec<Container>>,
    volumes: Option<Vec<Volume>>,
}

#[derive(Deserialize)]
struct Container {
    name: Option<String>,
    image: Option<String>,
}

#[derive(Deserialize)]
struct Volume {
    name: Option<String>,
    image: Option<VolumeImage>,
}

#[derive(Deserialize)]
struct VolumeImage {
    reference: Option<String>,
}

/// An image, and the place that it has in a workload.
#[derive(PartialEq, Eq, Hash)]
struct Use {
    place: String,
    image: String,
}

impl Part {
    fn collect(self, uses: &mut Vec<Use>) {
        let mut add = |kind, name: Option<String>, image: Option<String>| {
            // A template may leave its image for a controller to fill in, and the pod is then asked about.
            let image = image.map(|image| image.trim().to_owned()).filter(|image| !image.is_empty());
            uses.extend(
                image.map(|image| Use { place: format!("{kind} {}", name.unwrap_or_default()), image }),
            );
        };
        let lists = [
            ("container", self.containers),
            ("init container", self.init_containers),
            ("ephemeral container", self.ephemeral_containers),
        ];
        for (kind, list) in lists {
            list.into_iter().flatten().for_each(|container| add(kind, container.name, container.image));
        }
        for volume in self.volumes.into_iter().flatten() {
            add("volume", volume.name, volume.image.and_then(|image| image.reference));
        }
        [self.spec, self.template, self.job_template]
            .into_iter()
            .flatten()
            .for_each(|part| part.collect(uses));
    }
}

fn uses_in(object: Option<&serde_json::value::RawValue>) -> Result<Vec<Use>> {
    let mut uses = Vec::new();
    if let Some(object) = object {
        let unreadable = |error| {
            Error::input(format!(
                "the object cannot be read as a workload ({error}); register the webhook for workloads only"
            ))
        };
        serde_json::from_str::<Part>(object.get()).map_err(unreadable)?.collect(&mut uses);
    }
    Ok(uses)
}

impl Admission {
    pub fn check(&self, name: &str) -> Result<()> {
        check_route_name(name)?;
        Ok(self.consumer.iter().chain([&self.action]).try_for_each(|word| fold_word(word).map(drop))?)
    }

    /// Whatever is wrong with the object, the answer is a review that says so.
    pub async fn answer(&self, node: &Arc<Node>, name: &str, review: Review) -> Value {
        let problems = self
            .problems(node, name, &review.request)
            .await
            .unwrap_or_else(|error| vec![(400, error.to_string())]);
        let mut response = json!({ "uid": review.request.uid, "allowed": problems.is_empty() });
        if let Some(code) = problems.iter().map(|(code, _)| *code).max() {
            let mut told =
                Vec::from_iter(problems.iter().take(PROBLEMS_TOLD_MAX).map(|(_, words)| visible(words)));
            told.extend(
                (problems.len() > told.len())
                    .then(|| format!("and {} more", problems.len() - PROBLEMS_TOLD_MAX).into()),
            );
            response["status"] = json!({ "code": code, "message": told.join("; ") });
        }
        json!({ "apiVersion": review.api_version, "kind": "AdmissionReview", "response": response })
    }

    /// Each has a status code and a sentence.
    async fn problems(&self, node: &Arc<Node>, name: &str, asked: &Asked) -> Result<Vec<(u16, String)>> {
        if ["DELETE", "CONNECT"].contains(&asked.operation.as_str()) {
            return Ok(Vec::new());
        }
        let object = asked.object.as_deref().ok_or_else(|| Error::input("the review has no object"))?;
        // What stays in its place is left alone, or a held workload could be neither scaled down nor cleaned up.
        let before = HashSet::<_>::from_iter(uses_in(
            asked.old_object.as_deref().filter(|_| asked.operation == "UPDATE"),
        )?);
        let mut images = HashSet::new();
        let new = Vec::from_iter(
            uses_in(Some(object))?
                .into_iter()
                .filter(|used| !before.contains(used) && images.insert(used.image.clone())),
        );
        if new.len() > IMAGES_MAX {
            return Err(Error::input(format!("the workload has over {IMAGES_MAX} images; split it")));
        }
        let (mut problems, mut labels, mut requests) = (Vec::new(), Vec::new(), Vec::new());
        for Use { place, image } in new {
            match self.request_for(&image, asked.user_info.username.as_deref()) {
                Ok(request) => {
                    labels.push(format!("the image {image} of the {place}"));
                    requests.push(request);
                }
                Err(error) => problems.push((403, format!("the {place}: {error}"))),
            }
        }
        // A dry run must write nothing.
        let is_dry = asked.dry_run == Some(true);
        let door = Some(Door { name: Some(name), ..Door::of("admission") });
        let decided = if is_dry { Vec::new() } else { node.authorize_all(&requests, 0, door).await };
        let mut refusals: Vec<Option<Refusal>> = decided.into_iter().map(Result::err).collect();
        if !is_dry && refusals.iter().all(Option::is_none) {
            return Ok(problems);
        }
        node.blocking(move |node| {
            if is_dry {
                refusals = requests.iter().map(|request| node.authorizer().preview(request)).collect();
            }
            for (label, refusal) in labels.iter().zip(refusals) {
                let Some(refusal) = refusal else { continue };
                let code = if matches!(refusal.reason, Reason::Quarantined(_)) { 403 } else { 503 };
                problems.push((code, explain::in_words(node, label, &refusal)));
            }
            Ok(problems)
        })
        .await
    }

    fn request_for(&self, reference: &str, user: Option<&str>) -> Result<Request> {
        let image = Image::parse(reference)?;
        if image.may_be_id() {
            return Err(Error::input(format!(
                "{reference} may be an image's id, which says nothing of what it is; write its repository and its tag"
            )));
        }
        // Quarantines name no other kind of digest.
        if self.require_digest && !image.digest.as_ref().is_some_and(|digest| digest.starts_with("sha256:")) {
            let named = reference.split('@').next().unwrap_or(reference);
            return Err(Error::input(format!(
                "{reference} has no digest in SHA-256, and this cluster requires one; write it as {named}@sha256:HEX"
            )));
        }
        let user = user.ok_or_else(|| Error::input("the review names no user"))?;
        let mut names = image.names()?;
        let request = Request::to(&self.action, names.remove(0)).also_named(names);
        Ok(request.actor(user).optional_consumer(self.consumer.clone()).build()?)
    }
}
