//! A container image's reference, as people and Kubernetes write it: `[HOST[:PORT]/]PATH[:TAG][@DIGEST]`.

use std::sync::LazyLock;

use lazaret_format::{PackageUrl, Subject};
use regex::Regex;

use super::doubt::pattern;
use crate::{Error, Result};

const REFERENCE_BYTES_MAX: usize = 600;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Image {
    /// In lower case. Without one it is Docker Hub's.
    host: Option<String>,
    path: String,
    tag: Option<String>,
    pub digest: Option<String>,
}

impl Image {
    pub fn parse(text: &str) -> Result<Self> {
        static REST: LazyLock<Regex> = LazyLock::new(|| {
            let part = "[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*";
            pattern(&format!(
                r"(?-u)^(?<path>{part}(?:/{part})*)(?::(?<tag>\w[\w.-]{{0,127}}))?(?:@(?<digest>sha256:[0-9a-fA-F]{{64}}|sha384:[0-9a-f]{{96}}|sha512:[0-9a-f]{{128}}))?$"
            ))
        });
        static HOST: LazyLock<Regex> = LazyLock::new(|| {
            pattern(
                r"(?i-u)^(?<name>[a-z0-9](?:[a-z0-9-]*[a-z0-9])?(?:\.[a-z0-9](?:[a-z0-9-]*[a-z0-9])?)*|\[[0-9a-f:]+\])(?::(?<port>[0-9]+))?$",
            )
        });
        let read = || {
            let is_host = |first: &str| {
                first.contains(['.', ':']) || first == "localhost" || first.contains(char::is_uppercase)
            };
            let (host, rest) = match text.split_once('/').filter(|(first, _)| is_host(first)) {
                Some((host, rest)) => (Some(HOST.captures(host)?), rest),
                None => (None, text),
            };
            let port =
                host.as_ref().and_then(|host| host.name("port")).map(|port| port.as_str().parse::<u16>());
            let port = port.transpose().ok()?.map(|port| format!(":{port}")).unwrap_or_default();
            let rest = REST.captures(rest)?;
            Some(Self {
                host: host.map(|host| host["name"].to_ascii_lowercase() + &port),
                path: rest["path"].into(),
                tag: rest.name("tag").map(|tag| tag.as_str().into()),
                digest: rest.name("digest").map(|digest| digest.as_str().to_ascii_lowercase()),
            })
        };
        (text.len() <= REFERENCE_BYTES_MAX).then(read).flatten().ok_or_else(|| {
            Error::input(format!("{text:.100?} is no image's reference; write [HOST/]PATH[:TAG][@sha256:HEX], with the path in lower case"))
        })
    }

    /// The image in a word of pasted text, if the word could hardly be anything else.
    pub fn pasted(word: &str) -> Option<Self> {
        static REGISTRY: LazyLock<Regex> = LazyLock::new(|| {
            pattern(
                r"(^|\.)(docker\.io|ghcr\.io|quay\.io|gcr\.io|pkg\.dev|azurecr\.io|ecr\.aws|mcr\.microsoft\.com|nvcr\.io)$|^(registry|docker|harbor)\.|\.dkr\.ecr\.|:[0-9]+$",
            )
        });
        // Any other word after a colon is likelier a mistyped prefix, as in `clas:miner`.
        static USUAL_TAG: LazyLock<Regex> = LazyLock::new(|| {
            pattern(
                r"^(v?[0-9]|(latest|stable|mainline|lts|edge|slim|alpine|sid|bullseye|bookworm|trixie|focal|jammy|noble)([0-9-]|$))",
            )
        });
        let image = Self::parse(word).ok().filter(|_| !Subject::looks_like_name(word))?;
        let is_plain = match (&image.host, &image.tag) {
            _ if image.digest.is_some() => true,
            (Some(host), None) => REGISTRY.is_match(host),
            (None, None) => false,
            // A digest with a mistyped label is no tag.
            (_, Some(tag)) if tag.len() >= 64 => false,
            (Some(_), Some(_)) => true,
            // A file's path and a line's number are no image.
            (None, Some(_)) if image.path.contains('/') => !image.path.contains('.'),
            (None, Some(tag)) => USUAL_TAG.is_match(tag),
        };
        is_plain.then_some(image)
    }

    /// Whether a package in another registry could be written so too.
    pub fn is_one_word(&self) -> bool {
        self.host.is_none() && self.digest.is_none() && !self.path.contains('/')
    }

    fn named(&self, version: Option<&str>) -> Result<Subject> {
        let repository = self.host.iter().chain([&self.path]).cloned().collect::<Vec<_>>().join("/");
        Ok(PackageUrl::new("docker", &repository, version).subject()?)
    }

    /// Just what was written: with neither a tag nor a digest, that is the whole repository.
    pub fn subject(&self) -> Result<Subject> {
        match (&self.tag, &self.digest) {
            (Some(tag), Some(digest)) => Self {
                path: format!("{}:{tag}", self.path),
                tag: None,
                host: self.host.clone(),
                digest: None,
            }
            .named(Some(digest)),
            (tag, digest) => self.named(digest.as_deref().or(tag.as_deref())),
        }
    }

    /// The tag's name, if a digest stands beside it.
    pub fn tag_beside_digest(&self) -> Option<Subject> {
        self.digest.as_ref().and_then(|_| self.named(Some(self.tag.as_deref()?)).ok())
    }

    /// A runtime takes the id of an image that it has, or any start of that. No quarantine's name matches one.
    pub fn may_be_id(&self) -> bool {
        let id =
            if self.path == "sha256" { self.tag.as_ref() } else { self.tag.is_none().then_some(&self.path) };
        self.host.is_none()
            && self.digest.is_none()
            && id.is_some_and(|id| id.bytes().all(|byte| byte.is_ascii_hexdigit()))
    }

    /// Every name of the image that a runtime would pull: by its digest, and by its tag.
    pub fn names(&self) -> Result<Vec<Subject>> {
        let tag = self.tag.as_deref().or(self.digest.is_none().then_some("latest"));
        self.digest.as_deref().into_iter().chain(tag).map(|version| self.named(Some(version))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_has_the_names_of_what_would_be_pulled() {
        let digest = format!("sha256:{}", "ab".repeat(32));
        for (text, expected) in [
            ("demo", "pkg:docker/demo@latest".into()),
            ("GHCR.io:0443/acme/api:V1_2", "pkg:docker/ghcr.io:443/acme/api@V1_2".into()),
            ("localhost:5000/api", "pkg:docker/localhost:5000/api@latest".into()),
            (&format!("acme/api@{digest}"), format!("pkg:docker/acme/api@{digest}")),
            (&format!("acme/api:1@{digest}"), format!("pkg:docker/acme/api@{digest} pkg:docker/acme/api@1")),
        ] {
            let names = Image::parse(text).unwrap().names().unwrap();
            assert_eq!(names.iter().map(Subject::to_string).collect::<Vec<_>>().join(" "), expected);
        }
        for text in
            ["", "Demo", "a/B", "a:", "a@sha256:12", "ghcr.io./a", "a//b", "https://a/b", "a b", "h:99999/a"]
        {
            assert!(Image::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn pasted_text_is_an_image_only_if_it_is_hardly_anything_else() {
        for word in [
            "nginx:1.25",
            "redis:7-alpine",
            "node:lts-slim",
            "acme/api:main",
            "ghcr.io/acme/api",
            "example.org/api:v1.2",
        ] {
            assert!(Image::pasted(word).is_some(), "{word}");
        }
        for word in [
            "nginx",
            "clas:miner",
            "class:1",
            "acme/api",
            "github.com/acme/api",
            "src/main.rs:12",
            "a.b:c:1.0",
            "left-pad@1.0",
        ] {
            assert_eq!(Image::pasted(word), None, "{word}");
        }
    }
}
