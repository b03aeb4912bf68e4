//! Finding a table's header, and what each of its columns holds.

use std::str::FromStr;

use super::{
    ReadOptions, indicators,
    names::{self, quoted},
    table::Line,
    unlabelled,
};
use crate::{Error, Result, base::text::joined};

/// Rows with something in them that are searched for the header.
pub(super) const OPENING_ROWS: usize = 50;

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Subject,
    Purl,
    Hash,
    Sha256,
    Blake3,
    Algorithm,
    Ecosystem,
    Name,
    Version,
    Reason,
    /// What kind of indicator the row has.
    Type,
    /// MISP's mark for whether the row is meant for detection.
    ToIds,
    /// What comes before a package's name: npm's scope, or Maven's group.
    Namespace,
}

/// Each role with its headers, as letters and digits only. An earlier `|` group wins over a later one.
const HEADERS: [(Role, &str); 13] = [
    (Role::Subject, "subject subjects indicator ioc iocvalue indicatorvalue"),
    (Role::Purl, "purl packageurl"),
    (Role::Hash, "hash hashes filehash hashvalue digest checksum"),
    (Role::Sha256, "sha256"),
    (Role::Blake3, "blake3 b3sum"),
    (Role::Algorithm, "algorithm hashalgorithm hashtype"),
    (Role::Ecosystem, "ecosystem packageecosystem | packagetype packagemanager | registry"),
    (
        Role::Name,
        "name package packagename affectedpackage compromisedpackage maliciouspackage artifactid | component library",
    ),
    (
        Role::Version,
        "version versions packageversion packageversions affectedversion affectedversions compromisedversion compromisedversions vulnerableversion vulnerableversions maliciousversion maliciousversions | badversion badversions impactedversion impactedversions infectedversion infectedversions",
    ),
    (Role::Reason, "reason | description summary | comment comments note notes"),
    (Role::Type, "type ioctype indicatortype"),
    (Role::ToIds, "toids"),
    (Role::Namespace, "namespace groupid | scope | group"),
];

impl Role {
    fn name(self) -> &'static str {
        HEADERS[self as usize].1.split(' ').next().unwrap_or_default()
    }

    fn names_artifact(self) -> bool {
        matches!(self, Self::Subject | Self::Purl | Self::Hash | Self::Sha256 | Self::Blake3)
    }

    /// The role that a header suggests, and how weakly.
    fn of(header: &str) -> Option<(Self, usize)> {
        let word = squeezed(header);
        let listed = HEADERS.iter().find_map(|(role, headers)| {
            Some((
                *role,
                headers.split('|').position(|group| group.split_whitespace().any(|known| known == word))?,
            ))
        });
        let is_short = word.len() <= 24 && !header.contains([':', ',', ';', '\t', '|', '@', '=']);
        let mentioned =
            [Self::Sha256, Self::Blake3].into_iter().find(|role| is_short && word.contains(role.name()));
        listed.filter(|_| !header.contains([',', ';', '\t', '|'])).or(mentioned.map(|role| (role, 0)))
    }
}

fn squeezed(header: &str) -> String {
    header
        .chars()
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .take(200)
        .collect()
}

/// A user's word on a column: `ROLE=COLUMN`, `ROLE=` for none, or the one column of names.
#[derive(Clone, Debug)]
pub(crate) struct Choice {
    role: Option<Role>,
    column: String,
}

impl FromStr for Choice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some((name, column)) = text.split_once('=') else {
            return Ok(Self { role: None, column: text.trim().into() });
        };
        let roles = HEADERS.map(|(role, _)| role);
        let role = roles.into_iter().find(|role| role.name() == squeezed(name)).ok_or_else(|| {
            Error::input(format!("{name:?} is not a role; use one of {}", joined(roles.map(Role::name))))
        })?;
        Ok(Self { role: Some(role), column: column.trim().into() })
    }
}

impl Choice {
    fn titled(&self, header: &Line) -> Option<usize> {
        let wanted =
            Some(squeezed(&self.column)).filter(|wanted| !wanted.is_empty() && self.numbered().is_none())?;
        (0..header.cells.len()).find(|column| squeezed(header.text(*column)) == wanted)
    }

    fn numbered(&self) -> Option<usize> {
        self.column.parse::<usize>().ok()?.checked_sub(1)
    }
}

/// The position in `opening` of the likeliest header, and how many of its columns are known.
/// No row above it names an artifact, so skipping those loses nothing.
pub(super) fn find(opening: &[Line], options: &ReadOptions) -> Option<(usize, usize)> {
    let known = |(position, line): (usize, &Line)| {
        // Some feeds put their header in a comment; most comments are no header.
        let is_comment = line.text(0).starts_with('#') && line.text(0).len() > 1;
        let next = opening[position..].iter().find(|line| !line.text(0).starts_with('#'));
        if is_comment
            && (line.cells.len() < 2 || next.is_none_or(|next| next.cells.len() != line.cells.len()))
        {
            return (position, 0);
        }
        let chosen = options.columns.iter().filter(|choice| choice.titled(line).is_some()).count();
        (position, 2 * chosen + line.cells.iter().filter(|cell| Role::of(cell.text()).is_some()).count())
    };
    let above_data = opening.iter().take_while(|line| !line.names_artifact()).enumerate();
    // A title such as "SHA256 list" can pass for a header, so the row below it wins a tie. Under
    // a header of packages' names it does not, for there may be a package called "name".
    let is_of_names = |position: usize| {
        opening[position].cells.iter().any(|cell| matches!(Role::of(cell.text()), Some((Role::Name, _))))
    };
    above_data.map(known).filter(|(_, known)| *known > 0).reduce(|best, next| {
        if next.1 > best.1 || next.1 == best.1 && !is_of_names(best.0) { next } else { best }
    })
}

/// Which column has each role.
#[derive(Default)]
pub(super) struct Columns {
    by_role: [Option<usize>; HEADERS.len()],
    /// The roles that the user has chosen a column for, or none.
    settled: Vec<Role>,
}

impl Columns {
    /// `rows` are the first below the header.
    pub fn of(header: &Line, rows: &[Line], options: &ReadOptions) -> Result<Self> {
        let mut columns = Self::default();
        let mut settled = Vec::new();
        for choice in &options.columns {
            let role = choice.role.unwrap_or(Role::Subject);
            let column = choice.titled(header).or(choice.numbered());
            if column.is_none() && !choice.column.is_empty() {
                let headers = joined(header.cells.iter().take(40).map(|cell| quoted(cell.text())));
                return Err(Error::input(format!(
                    "there is no column {:?}; give a column's number, or one of the headers ({headers})",
                    choice.column
                )));
            }
            columns.by_role[role as usize] = column;
            settled.push(role);
            match choice.role {
                None => settled.extend([Role::Purl, Role::Hash, Role::Sha256, Role::Blake3, Role::Name]),
                Some(Role::Hash | Role::Sha256) => settled.extend([Role::Hash, Role::Sha256]),
                Some(_) => {}
            }
        }
        let free = (0..header.cells.len()).filter(|column| !columns.has_role(*column));
        let mut found: Vec<_> =
            free.filter_map(|column| Some((Role::of(header.text(column))?, column))).collect();
        found.retain(|((role, _), _)| !settled.contains(role));
        found.sort_by_key(|((_, weakness), _)| *weakness);
        let has_ecosystem = options.ecosystem.is_some()
            || columns.get(Role::Ecosystem).is_some()
            || found.iter().any(|((role, _), _)| *role == Role::Ecosystem);
        let is_digest = |role| matches!(role, Role::Hash | Role::Sha256);
        for (position, &((role, weakness), column)) in found.iter().enumerate() {
            let rival = found[..position].iter().find(|((other, strength), _)| {
                *strength == weakness && (*other == role || is_digest(*other) && is_digest(role))
            });
            let matters =
                ![Role::Reason, Role::Type].contains(&role) && (role != Role::Name || has_ecosystem);
            if let Some((_, other)) = rival.filter(|_| matters) {
                return Err(Error::input(format!(
                    "both {} and {} could be the {name} column; choose with --column {name}={} or --column {name}={}",
                    quoted(header.text(*other)),
                    quoted(header.text(column)),
                    other + 1,
                    column + 1,
                    name = role.name(),
                )));
            }
            columns.by_role[role as usize].get_or_insert(column);
        }
        columns.settled = settled;
        columns.find_types(header, rows);
        // Beside a hash, with no version and no --ecosystem, a name is a file's, whatever its type.
        if columns.get(Role::Name).is_some()
            && columns.is_open(Role::Ecosystem)
            && (has_ecosystem || !columns.has_names() || columns.has_bare_versions())
        {
            columns.by_role[Role::Ecosystem as usize] = unlabelled::ecosystem_column(header, &columns, rows)?;
        }
        let has_ecosystem = has_ecosystem || columns.get(Role::Ecosystem).is_some();
        let columns = columns.check(has_ecosystem)?;
        if columns.is_open(Role::Version) {
            columns.refuse_unread_versions(header)?;
        }
        Ok(columns)
    }

    /// A column holds types of indicator only if its cells are such. `Indicator` can head either that or the values.
    fn find_types(&mut self, header: &Line, rows: &[Line]) {
        let holds_types = |column: &usize| {
            let mut cells = rows.iter().map(|row| row.text(*column));
            cells.any(|text| !text.contains([':', '.', '@']) && indicators::meaning(text).is_some())
        };
        let is_value =
            |column: &usize| ["value", "data", "observable"].contains(&&*squeezed(header.text(*column)));
        let values = (0..header.cells.len()).find(is_value).filter(|column| !self.has_role(*column));
        let [subject, titled] =
            [Role::Subject, Role::Type].map(|role| self.get(role).filter(|_| !self.is_chosen(role)));
        let (types, subject) = match (titled.filter(holds_types), subject.filter(holds_types)) {
            _ if self.is_chosen(Role::Type) => (self.get(Role::Type), self.get(Role::Subject).or(values)),
            (None, Some(misread)) if values.is_some() => (Some(misread), values),
            (Some(types), _) if self.get(Role::Subject).or(self.get(Role::Hash)).is_some() => {
                (Some(types), self.get(Role::Subject))
            }
            (Some(types), _) if values.is_some() && self.get(Role::Name).is_none() => (Some(types), values),
            _ => (None, self.get(Role::Subject)),
        };
        // Beside a column of names it may hold ecosystems, and is then read as those.
        self.by_role[Role::Type as usize] =
            types.filter(|_| self.get(Role::Name).is_none() || subject.is_some());
        self.by_role[Role::Subject as usize] = subject;
    }

    /// Whether no column has the role, and the user has not said that none has.
    pub fn is_open(&self, role: Role) -> bool {
        self.get(role).is_none() && !self.is_chosen(role)
    }

    /// Whether the user has said which column has the role, or that none has.
    pub fn is_chosen(&self, role: Role) -> bool {
        self.settled.contains(&role)
    }

    /// Whether the column of namespaces is headed so that it could mean something else, such as a group of attackers.
    pub fn doubts_namespace(&self, header: &Line) -> bool {
        let is_weak = |column| Role::of(header.text(column)).is_some_and(|(_, weakness)| weakness > 0);
        !self.is_chosen(Role::Namespace) && self.get(Role::Namespace).is_some_and(is_weak)
    }

    /// Whether there is a column of versions, and none of package URLs that they could belong to.
    pub fn has_bare_versions(&self) -> bool {
        self.get(Role::Version).is_some() && self.get(Role::Purl).or(self.get(Role::Subject)).is_none()
    }

    fn has_names(&self) -> bool {
        HEADERS.iter().any(|(role, _)| role.names_artifact() && self.get(*role).is_some())
    }

    /// With no column of versions, each row would stand for every version of its package.
    fn refuse_unread_versions(&self, header: &Line) -> Result<()> {
        let has_packages = self.get(Role::Name).is_some();
        let is_likely = |column: &usize| has_packages && squeezed(header.text(*column)).contains("version");
        unlabelled::refuse_likely_versions(header, (0..header.cells.len()).filter(is_likely).collect(), None)
    }

    fn check(mut self, has_ecosystem: bool) -> Result<Self> {
        match (self.has_names(), self.get(Role::Name), has_ecosystem) {
            (false, None, _) => return Err(super::table::no_header()),
            (false, Some(_), false) => {
                return Err(Error::input(
                    "the table has names and no ecosystem; pass one, as in --ecosystem npm, or choose a column of hashes or package URLs with --column",
                ));
            }
            // Beside a hash, with no ecosystem, it is only a file's name.
            (true, Some(_), false) => self.by_role[Role::Name as usize] = None,
            _ => {}
        }
        self.by_role[Role::Namespace as usize] = self.get(Role::Name).and(self.get(Role::Namespace));
        Ok(self)
    }

    /// A table with no header, whose rows are single names.
    pub fn only(column: usize) -> Self {
        let mut columns = Self::default();
        columns.by_role[Role::Subject as usize] = Some(column);
        columns
    }

    pub fn get(&self, role: Role) -> Option<usize> {
        self.by_role[role as usize]
    }

    pub fn has_role(&self, column: usize) -> bool {
        self.by_role.contains(&Some(column))
    }

    /// The columns that are read, in words.
    pub fn describe(&self, header: &Line) -> String {
        let used = HEADERS.iter().filter_map(|(role, _)| Some((self.get(*role)?, role.name())));
        joined(used.map(|(column, role)| format!("{} as {role}", names::quoted(header.text(column)))))
    }
}
