//! The sections of a policy file, and their defaults.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use lazaret_format::{
    Amendment, Authority, Counting, FeedbackRule, Freshness, KeyRole, Mandate, MlDsaVerifierKey, Per, Policy,
    PolicyError, Procedure, PublicKey, RULES_VERSION, Settings, Template, VerifierKey, Witness, Witnesses,
    fold_word,
};
use serde::{Deserialize, Deserializer, de::Error as _};

use super::WholePolicy;
use crate::env::keys::Public;

const DEFAULTS: &str = r#"
vocabulary.actions = ["execute", "install", "read", "publish", "unpack", "recall", "egress", "inspect"]
vocabulary.consumers = ["production", "ci", "workstation", "agent"]
evidence = { declaration = {}, execution-record = {}, violation-report = {}, attestation = {}, remediation = {} }
templates.two-person.quorum = { role = "approver", threshold = 2 }
templates.cool-off.quiet = "72h"
templates.remediated.remediation = { role = "verifier", antecedent = "two-person" }
templates.moderated.review = { threshold = 1 }
freshness.default = "5s"
amendment = { threshold = 2, delay = "0s" }
"#;

#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    /// With the node's own key.
    Founding(PublicKey),
    /// With the policy in force.
    Amending(&'a Policy),
}

/// A name that ignores case and surrounding space.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Word(String);

impl<'de> Deserialize<'de> for Word {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        fold_word(&String::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

fn words<T: FromIterator<String>>(list: Vec<Word>) -> T {
    list.into_iter().map(|word| word.0).collect()
}

/// Milliseconds.
struct Period(u64);

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)
            .map_err(|_| D::Error::custom("write a period in quotes and with its unit, such as \"72h\""))?;
        crate::env::dates::parse_period(&text).map(Self).map_err(D::Error::custom)
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PolicyFile {
    rules: Option<u16>,
    origin: Option<String>,
    authorities: BTreeMap<String, AuthoritySection>,
    nodes: Option<NodesSection>,
    witnesses: WitnessesSection,
    vocabulary: VocabularySection,
    evidence: BTreeMap<String, EvidenceSection>,
    templates: BTreeMap<String, TemplateSection>,
    freshness: BTreeMap<String, Period>,
    amendment: AmendmentSection,
    feedback: Vec<FeedbackSection>,
    privacy: PrivacySection,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PrivacySection {
    actors: Actors,
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Actors {
    #[default]
    OnChain,
    Beside,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct MandateSection {
    subjects: Option<Vec<Word>>,
    templates: Option<Vec<Word>>,
    extend: bool,
    classify: bool,
    supersede: bool,
    procedure: bool,
}

impl MandateSection {
    fn into_mandate(self) -> Mandate {
        let mut mandate = Mandate::default();
        (mandate.subjects, mandate.templates) = (self.subjects.map(words), self.templates.map(words));
        (mandate.extend, mandate.classify) = (self.extend, self.classify);
        (mandate.supersede, mandate.procedure) = (self.supersede, self.procedure);
        mandate
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AuthoritySection {
    keys: Vec<String>,
    roles: Vec<Word>,
    member: Option<Word>,
    mandate: Option<MandateSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NodesSection {
    keys: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct WitnessesSection {
    threshold: u32,
    list: Vec<WitnessSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WitnessSection {
    vkey: String,
    url: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct VocabularySection {
    actions: Option<Vec<Word>>,
    consumers: Option<Vec<Word>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct EvidenceSection {
    fields: Vec<Word>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct TemplateSection {
    quorum: Option<QuorumSection>,
    quiet: Option<Period>,
    remediation: Option<RemediationSection>,
    review: Option<ReviewSection>,
    all: Option<Vec<Word>>,
    any: Option<Vec<Word>>,
    evidence: Vec<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct QuorumSection {
    role: Word,
    threshold: u32,
    #[serde(default)]
    members: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RemediationSection {
    role: Word,
    antecedent: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ReviewSection {
    threshold: u32,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct AmendmentSection {
    threshold: Option<u32>,
    delay: Option<Period>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FeedbackSection {
    count: Counting,
    per: Per,
    threshold: u32,
    window: Period,
    release: Word,
}

type Checked<T> = Result<T, PolicyError>;

fn fault(path: &[&str], message: impl ToString) -> PolicyError {
    PolicyError { path: path.iter().map(ToString::to_string).collect(), message: message.to_string() }
}

fn stated<T>(value: Option<T>, path: &[&str]) -> Checked<T> {
    value.ok_or_else(|| fault(path, "this is missing, and a proposal is a complete policy; start from the output of `lazaret policy show`"))
}

/// A key is written inline, or is the path of a file.
fn public_keys(written: &[String], folder: &Path, path: &[&str]) -> Checked<Vec<Public>> {
    let is_inline = |text: &str| {
        ["ed25519:", "p256:"].iter().any(|start| text.starts_with(start))
            || text.contains("-----BEGIN")
            || text.contains(" AAAA")
    };
    let load = |text: &String| match Public::parse(text) {
        Err(_) if !is_inline(text) => Public::load(&folder.join(text.trim())),
        parsed => parsed,
    };
    written.iter().map(|text| load(text).map_err(|error| fault(path, error))).collect()
}

/// Folds a section's names, refusing two that differ only in case.
fn by_word<T, U>(
    section: &str,
    items: BTreeMap<String, T>,
    convert: impl Fn(&[&str], T) -> Checked<U>,
) -> Checked<BTreeMap<String, U>> {
    let mut folded = BTreeMap::new();
    for (name, item) in items {
        let path = [section, &name];
        if folded
            .insert(fold_word(&name).map_err(|error| fault(&path, error))?, convert(&path, item)?)
            .is_some()
        {
            return Err(fault(&path, "this is defined twice (case is ignored); remove one"));
        }
    }
    Ok(folded)
}

impl PolicyFile {
    fn fill_in(&mut self, defaults: Self) {
        fn add<T>(section: &mut BTreeMap<String, T>, defaults: BTreeMap<String, T>) {
            for (name, item) in defaults {
                if !section.keys().any(|present| present.trim().eq_ignore_ascii_case(&name)) {
                    section.insert(name, item);
                }
            }
        }
        add(&mut self.evidence, defaults.evidence);
        add(&mut self.templates, defaults.templates);
        add(&mut self.freshness, defaults.freshness);
        self.vocabulary.actions = self.vocabulary.actions.take().or(defaults.vocabulary.actions);
        self.vocabulary.consumers = self.vocabulary.consumers.take().or(defaults.vocabulary.consumers);
        self.amendment.threshold = self.amendment.threshold.or(defaults.amendment.threshold);
        self.amendment.delay = self.amendment.delay.take().or(defaults.amendment.delay);
        self.nodes.get_or_insert(NodesSection { keys: Vec::new() });
    }

    pub(super) fn into_policy(mut self, purpose: Purpose, folder: &Path) -> Checked<WholePolicy> {
        let (origin, own_key) = match purpose {
            Purpose::Founding(node) => {
                self.fill_in(toml::from_str(DEFAULTS).expect("the defaults are a valid policy file"));
                (format!("lazaret/{node:.16}"), Some(node))
            }
            Purpose::Amending(present) => (present.origin.clone(), None),
        };
        let nodes = public_keys(&stated(self.nodes, &["nodes"])?.keys, folder, &["nodes", "keys"])?;
        let plain = |key: Public| key.into_plain().map_err(|error| fault(&["nodes", "keys"], error));
        let nodes = nodes.into_iter().map(plain).chain(own_key.map(Ok)).collect::<Checked<BTreeSet<_>>>()?;
        let mut settings = Settings::default();
        let mut has_security_key = false;
        let mut authorities = BTreeMap::new();
        for (name, section) in self.authorities {
            let keys = public_keys(&section.keys, folder, &["authorities", &name, "keys"])?;
            has_security_key |= keys.iter().any(|key| key.application.is_some());
            settings.keys.extend(keys.iter().filter_map(|key| key.long.clone()));
            settings.mandates.extend(section.mandate.map(|mandate| (name.clone(), mandate.into_mandate())));
            let (keys, member) =
                (keys.iter().map(|key| key.id).collect(), section.member.map(|member| member.0));
            authorities.insert(name, Authority { keys, roles: words(section.roles), member });
        }
        let actions: BTreeSet<_> = words(stated(self.vocabulary.actions, &["vocabulary", "actions"])?);
        let mut action_ms = by_word("freshness", self.freshness, |_, period| Ok(period.0))?;
        // An action of that name had its own bound before the setting existed.
        settings.known_ms = if actions.contains("known") { None } else { action_ms.remove("known") };
        settings.hides_actors = self.privacy.actors == Actors::Beside;
        let policy = Policy {
            rules: self.rules.unwrap_or(RULES_VERSION),
            origin: self.origin.unwrap_or(origin),
            authorities,
            nodes,
            witnesses: Witnesses {
                threshold: self.witnesses.threshold,
                list: self
                    .witnesses
                    .list
                    .into_iter()
                    .map(|witness| witness.into_witness(&mut settings))
                    .collect::<Checked<_>>()?,
            },
            actions,
            consumers: words(stated(self.vocabulary.consumers, &["vocabulary", "consumers"])?),
            evidence: by_word("evidence", self.evidence, |_, section| Ok(words(section.fields)))?,
            templates: by_word("templates", self.templates, |path, section| section.into_template(path))?,
            freshness: Freshness {
                default_ms: stated(action_ms.remove("default"), &["freshness", "default"])?,
                action_ms,
            },
            amendment: Amendment {
                threshold: stated(self.amendment.threshold, &["amendment", "threshold"])?,
                delay_ms: stated(self.amendment.delay, &["amendment", "delay"])?.0,
            },
            feedback: self
                .feedback
                .into_iter()
                .map(|rule| FeedbackRule {
                    count: rule.count,
                    per: rule.per,
                    threshold: rule.threshold,
                    window_ms: rule.window.0,
                    release: rule.release.0,
                })
                .collect(),
        };
        Ok(WholePolicy { policy, settings, has_security_key })
    }
}

impl WitnessSection {
    fn into_witness(self, settings: &mut Settings) -> Checked<Witness> {
        const PATH: [&str; 2] = ["witnesses", "list"];
        if let Some(MlDsaVerifierKey { name, key }) =
            MlDsaVerifierKey::parse(&self.vkey).map_err(|problem| fault(&PATH, problem))?
        {
            let witness = Witness { name, key: key.id(), url: self.url };
            settings.keys.insert(key);
            return Ok(witness);
        }
        match self.vkey.parse::<VerifierKey>().map_err(|problem| fault(&PATH, problem))? {
            VerifierKey { name, role: KeyRole::Witness, key } => Ok(Witness { name, key, url: self.url }),
            _ => Err(fault(
                &PATH,
                "that is a log's verifier key; give the witness's cosigning key (type 4 or 6)",
            )),
        }
    }
}

impl TemplateSection {
    fn into_template(self, path: &[&str]) -> Checked<Template> {
        let given = [
            self.quorum.map(|quorum| Procedure::Quorum {
                role: quorum.role.0,
                threshold: quorum.threshold,
                members: quorum.members,
            }),
            self.quiet.map(|period| Procedure::Quiet { period_ms: period.0 }),
            self.remediation.map(|section| Procedure::Remediation {
                role: section.role.0,
                antecedent: section.antecedent.map(|name| name.0),
            }),
            self.review.map(|review| Procedure::Review { threshold: review.threshold }),
            self.all.map(|parts| Procedure::All(words(parts))),
            self.any.map(|parts| Procedure::Any(words(parts))),
        ];
        let mut given = given.into_iter().flatten();
        match (given.next(), given.next()) {
            (Some(procedure), None) => Ok(Template { procedure, evidence: words(self.evidence) }),
            (None, _) => Err(fault(
                path,
                "the template is empty; give one of quorum, quiet, remediation, review, all or any",
            )),
            _ => Err(fault(
                path,
                "a template has one procedure; define each separately and combine them with all or any",
            )),
        }
    }
}
