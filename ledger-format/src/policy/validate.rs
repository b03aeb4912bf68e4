//! What makes a policy acceptable.
//!
//! See section 6 of the specification.

use std::collections::{BTreeMap, BTreeSet};

use super::{DECLARATION, Mandate, Policy, Procedure, REMEDIATION, RULES_VERSION, Settings, Template, role};
use crate::{
    LongKey, VerifierKey, fold_word,
    limits::{FEEDBACK_THRESHOLD_MAX, ML_DSA_WITNESSES_MAX, PERIOD_MS_MAX, WITNESSES_MAX, WORD_BYTES_MAX},
    scope::listed,
};

/// What is wrong with a policy, and where in a policy file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {message}", path.join("."))]
pub struct PolicyError {
    /// The keys that lead to the faulty value.
    pub path: Vec<String>,
    pub message: String,
}

type Checked = Result<(), PolicyError>;

fn fault(path: &[&str], message: impl ToString) -> PolicyError {
    PolicyError { path: path.iter().map(ToString::to_string).collect(), message: message.to_string() }
}

fn require(condition: bool, path: &[&str], message: impl ToString) -> Checked {
    if condition { Ok(()) } else { Err(fault(path, message)) }
}

fn normal_words<'a>(words: impl IntoIterator<Item = &'a String>, path: &[&str]) -> Checked {
    words.into_iter().try_for_each(|word| {
        let folded = fold_word(word).map_err(|error| fault(path, error))?;
        require(
            folded == *word && !word.contains(','),
            path,
            format!("write {word:?} in lower case, with no comma or surrounding space"),
        )
    })
}

fn period(period_ms: u64, path: &[&str]) -> Checked {
    require(period_ms <= PERIOD_MS_MAX, path, "a period may be at most 100 years")
}

impl Policy {
    /// Refuses a policy that one person could amend or release under, that could never be amended,
    /// or that refers to something it does not define.
    pub fn validate(&self) -> Checked {
        self.validate_under(&Settings::default())
    }

    /// Like [`validate`](Self::validate), for a policy that is proposed together with `settings`.
    pub fn validate_with(&self, settings: &Settings) -> Checked {
        self.validate_under(settings)?;
        require(
            settings.keys.iter().filter(|key| matches!(key, LongKey::MlDsa44(_))).count()
                <= ML_DSA_WITNESSES_MAX,
            &["witnesses", "list"],
            format!("list at most {ML_DSA_WITNESSES_MAX} witnesses with ML-DSA-44 keys"),
        )?;
        for key in &settings.keys {
            let id = key.id();
            let is_held = match key {
                LongKey::P256(_) => self.authority_of(&id).is_some(),
                LongKey::MlDsa44(_) => self.witnesses.by_key(&id).is_some(),
            };
            let problem = "only an authority can have a P-256 key, and only a witness an ML-DSA-44 key";
            require(key.is_sound() && is_held, &["keys"], problem)?;
        }
        settings.mandates.iter().try_for_each(|(name, mandate)| self.validate_mandate(name, mandate))?;
        settings.known_ms.map_or(Ok(()), |known_ms| {
            let path = ["freshness", "known"];
            require(
                known_ms > self.freshness.default_ms,
                &path,
                "make it longer than the default, or leave it out",
            )?;
            period(known_ms, &path)
        })
    }

    fn validate_mandate(&self, name: &str, mandate: &Mandate) -> Checked {
        let path = ["authorities", name, "mandate"];
        require(self.authorities.contains_key(name), &path, "there is no such authority")?;
        for kind in mandate.subjects.iter().flatten() {
            let is_type = |ecosystem: &str| {
                let is_allowed =
                    |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b".+-".contains(&byte);
                !ecosystem.is_empty() && ecosystem.bytes().all(is_allowed)
            };
            require(
                Mandate::KINDS.contains(&kind.as_str()) || kind.strip_prefix("pkg:").is_some_and(is_type),
                &path,
                format!(
                    "{kind:?} is not a kind of subject; use {}, or a type of package such as pkg:npm",
                    Mandate::KINDS.join(", ")
                ),
            )?;
        }
        match mandate.templates.iter().flatten().find(|template| !self.templates.contains_key(*template)) {
            Some(unknown) => Err(fault(
                &path,
                format!("there is no template {unknown:?}; use one of {}", listed(self.templates.keys())),
            )),
            None => Ok(()),
        }
    }

    /// Like [`validate`](Self::validate), for a policy that leaves `settings` as they are.
    pub(crate) fn validate_under(&self, settings: &Settings) -> Checked {
        require(
            self.rules == RULES_VERSION,
            &["rules"],
            format!("rules version {} needs a newer release of Lazaret", self.rules),
        )?;
        require(
            VerifierKey::is_valid_name(&self.origin),
            &["origin"],
            "write 1 to 255 bytes with no space or +, such as ledger.example.org/production",
        )?;
        self.validate_authorities()?;
        self.validate_keys(settings)?;
        self.validate_amendment()?;
        self.validate_vocabulary()?;
        self.templates.iter().try_for_each(|(name, template)| self.validate_template(name, template))?;
        self.validate_feedback()
    }

    fn validate_authorities(&self) -> Checked {
        let named_roles = self.templates.values().filter_map(|template| match &template.procedure {
            Procedure::Quorum { role, .. } | Procedure::Remediation { role, .. } => Some(role.as_str()),
            _ => None,
        });
        let roles: BTreeSet<_> = role::BUILT_IN.into_iter().chain(named_roles).collect();
        let mut names = BTreeSet::from(["node".to_string()]);
        for (name, authority) in &self.authorities {
            let path = ["authorities", name];
            let folded = fold_word(name).map_err(|error| fault(&path, error))?;
            require(
                name.len() <= WORD_BYTES_MAX && names.insert(folded),
                &path,
                "this name is taken (case is ignored, and \"node\" is reserved); choose another",
            )?;
            require(!authority.keys.is_empty(), &path, "an authority needs at least one key")?;
            normal_words(&authority.member, &["authorities", name, "member"])?;
            if let Some(unknown) = authority.roles.iter().find(|role| !roles.contains(role.as_str())) {
                let message = format!(
                    "unknown role {unknown:?}; use {}, or a role that a template names",
                    role::BUILT_IN.join(", ")
                );
                return Err(fault(&["authorities", name, "roles"], message));
            }
        }
        Ok(())
    }

    fn validate_keys(&self, settings: &Settings) -> Checked {
        require(
            !self.nodes.is_empty(),
            &["nodes"],
            "list at least one node key, or nothing could sign a head",
        )?;
        let witnesses = &self.witnesses;
        require(
            witnesses.list.len() <= WITNESSES_MAX,
            &["witnesses", "list"],
            format!("list at most {WITNESSES_MAX} witnesses"),
        )?;
        require(
            witnesses.threshold as usize <= witnesses.list.len(),
            &["witnesses", "threshold"],
            "the threshold is above the number of witnesses",
        )?;
        require(
            witnesses.list.iter().all(|witness| VerifierKey::is_valid_name(&witness.name)),
            &["witnesses", "list"],
            "a witness's name is malformed",
        )?;
        let authorities = self.authorities.iter().flat_map(|(name, authority)| {
            authority.keys.iter().map(move |key| (key, vec!["authorities", name, "keys"]))
        });
        let nodes = self.nodes.iter().map(|key| (key, vec!["nodes", "keys"]));
        let witnesses = witnesses.list.iter().map(|witness| (&witness.key, vec!["witnesses", "list"]));
        let mut owners = BTreeMap::new();
        for (key, path) in authorities.chain(nodes).chain(witnesses) {
            let is_ml_dsa =
                || path[0] == "witnesses" && matches!(settings.key(key), Some(LongKey::MlDsa44(_)));
            require(
                key.is_sound() || is_ml_dsa(),
                &path,
                format!("{key} is not a sound Ed25519 key; make a new one"),
            )?;
            if let Some(first) = owners.insert(key, path.join(".")) {
                return Err(fault(
                    &path,
                    format!(
                        "the key {key} is also in {first}; one key belongs to one holder, so give each their own"
                    ),
                ));
            }
        }
        Ok(())
    }

    fn validate_amendment(&self) -> Checked {
        let threshold = self.amendment.threshold;
        require(
            threshold >= 2,
            &["amendment", "threshold"],
            "one person could amend this policy; the threshold must be at least 2",
        )?;
        let governors = self.holders(role::GOVERNOR).count();
        let message = format!(
            "this policy could never be amended: that takes {threshold} governors and it has {governors}; give more authorities the role governor"
        );
        require(governors >= threshold as usize, &["amendment", "threshold"], message)?;
        period(self.amendment.delay_ms, &["amendment", "delay"])
    }

    fn validate_vocabulary(&self) -> Checked {
        normal_words(&self.actions, &["vocabulary", "actions"])?;
        normal_words(&self.consumers, &["vocabulary", "consumers"])?;
        normal_words(self.evidence.keys(), &["evidence"])?;
        self.evidence
            .iter()
            .try_for_each(|(kind, fields)| normal_words(fields, &["evidence", kind, "fields"]))?;
        let plain_declaration = self.evidence.get(DECLARATION).is_none_or(BTreeSet::is_empty);
        require(
            plain_declaration,
            &["evidence", DECLARATION],
            "a declaration is a plain reason and has no fields; define another kind",
        )?;
        period(self.freshness.default_ms, &["freshness", "default"])?;
        self.freshness.action_ms.iter().try_for_each(|(action, &bound_ms)| {
            let path = ["freshness", action];
            require(
                self.actions.contains(action),
                &path,
                format!("not an action of the vocabulary ({})", listed(&self.actions)),
            )?;
            period(bound_ms, &path)
        })
    }

    fn validate_template(&self, name: &String, template: &Template) -> Checked {
        let path = ["templates", name];
        normal_words([name], &path)?;
        let declared = self.declare(name).map_err(|message| fault(&path, message))?;
        if let Some(kind) = template.evidence.iter().find(|kind| !self.evidence.contains_key(*kind)) {
            return Err(fault(
                &["templates", name, "evidence"],
                format!("{kind:?} is not a kind of evidence; define [evidence.{kind}]"),
            ));
        }
        let nests_review = declared.procedure.references().iter().any(|part| part.is_review());
        require(!nests_review, &path, "a review template is valid only by itself; remove it from this one")?;
        let known_role = |role: &String| {
            normal_words([role], &path)?;
            let known = role::BUILT_IN.contains(&role.as_str()) || self.holders(role).next().is_some();
            require(
                known,
                &path,
                format!("no authority has the role {role:?}; correct it, or give it to someone"),
            )
        };
        match &template.procedure {
            Procedure::Quorum { role, threshold, members } => {
                require(
                    *threshold >= 2,
                    &path,
                    "one person could release alone; a quorum's threshold must be at least 2",
                )?;
                require(
                    members <= threshold,
                    &path,
                    "members is above the threshold; lower it, or raise the threshold",
                )?;
                known_role(role)
            }
            Procedure::Quiet { period_ms } => {
                require(*period_ms > 0, &path, "an empty quiet period holds nothing; give a length")
                    .and(period(*period_ms, &path))
            }
            Procedure::Remediation { role, .. } => {
                require(
                    self.evidence.contains_key(REMEDIATION),
                    &path,
                    "remediation needs the kind [evidence.remediation]; define it",
                )?;
                known_role(role)
            }
            Procedure::Review { threshold } => {
                require(*threshold >= 1, &path, "a review needs at least one moderator")
            }
            Procedure::All(parts) | Procedure::Any(parts) => {
                require(!parts.is_empty(), &path, "the list is empty; name at least one template")
            }
        }
    }

    fn validate_feedback(&self) -> Checked {
        self.feedback.iter().enumerate().try_for_each(|(position, rule)| {
            let position = position.to_string();
            let at = |field| ["feedback", &position, field];
            require((1..=FEEDBACK_THRESHOLD_MAX).contains(&rule.threshold), &at("threshold"), format!("use 1 to {FEEDBACK_THRESHOLD_MAX}"))?;
            require(rule.window_ms > 0, &at("window"), "the window is empty; give a length")?;
            period(rule.window_ms, &at("window"))?;
            let template = self.declare(&rule.release).map_err(|message| fault(&at("release"), message))?;
            let usable = !template.is_review() && template.evidence.iter().all(|kind| kind == DECLARATION);
            require(usable, &at("release"), "an automatic quarantine cannot use review, or a template that demands evidence; choose another")
        })
    }
}
