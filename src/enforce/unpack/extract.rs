//! Writing members into a private folder, within the policy's limits, and naming each by its digests.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, Seek, Write},
    os::unix::{ffi::OsStrExt, fs::OpenOptionsExt},
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant, SystemTime},
};

use lazaret_format::Subject;

use super::{
    Policy, Stop,
    archive::{self, Kind, Member, Purpose},
    format::Format,
    policy::check_link,
};
use crate::{
    Error,
    base::at_path::AtPath,
    client::marks::{Marks, SUFFIX, Seen},
    subject_of,
};

pub(super) struct Extraction<'a> {
    policy: &'a Policy,
    /// Becomes the destination.
    root: &'a Path,
    /// For members that are only looked at.
    scratch: &'a Path,
    started: Instant,
    interrupted: &'a AtomicBool,
    /// Made last, so that nothing is ever written through one.
    symlinks: Vec<(String, PathBuf, Vec<u8>)>,
    pub entries: u64,
    pub bytes: u64,
    /// Every file, those of inner archives too.
    pub files: Vec<(String, Subject)>,
    /// Inner archives and members whose content could not all be read.
    pub unopened: Vec<String>,
    pub marks: Option<&'a Marks>,
    /// What came of each mark among the members, by the label of the file that it is for.
    pub seen: Vec<(String, Seen)>,
}

impl<'a> Extraction<'a> {
    pub fn new(policy: &'a Policy, root: &'a Path, scratch: &'a Path, interrupted: &'a AtomicBool) -> Self {
        let (symlinks, files, unopened) = Default::default();
        Self {
            policy,
            root,
            scratch,
            started: Instant::now(),
            interrupted,
            symlinks,
            entries: 0,
            bytes: 0,
            files,
            marks: None,
            seen: Vec::new(),
            unopened,
        }
    }

    pub fn run(&mut self, format: Format, file: &File) -> Result<(), Stop> {
        archive::visit(format, file, Purpose::Unpack, &mut |member| self.take(member, "", 0))?;
        self.symlinks.iter().try_for_each(|(label, path, target)| {
            std::os::unix::fs::symlink(OsStr::from_bytes(target), path)
                .map_err(|error| failure(path, &error).at(label))
        })?;
        self.check_time()
    }

    pub fn check_time(&self) -> Result<(), Stop> {
        if self.interrupted.load(Ordering::Relaxed) {
            return Err(Stop::interrupted());
        }
        match self.policy.timeout_ms {
            limit if self.started.elapsed() < Duration::from_millis(limit) => Ok(()),
            limit => Err(Stop::blocked("timeout_ms", format!("unpacking takes more than {limit} ms"))),
        }
    }

    fn check_room(&self, more: u64) -> Result<(), Stop> {
        match self.policy.max_total_bytes {
            limit if self.bytes.saturating_add(more) <= limit => self.check_time(),
            limit => Err(Stop::blocked(
                "max_total_bytes",
                format!("the archive expands to more than {limit} bytes"),
            )),
        }
    }

    fn take(&mut self, mut member: Member, within: &str, depth: u32) -> Result<(), Stop> {
        let name = String::from_utf8_lossy(&member.name[..member.name.len().min(500)]);
        let label = format!("{within}{name}");
        self.place(&mut member, &label, depth).map_err(|stop| stop.at(&label))
    }

    fn place(&mut self, member: &mut Member, label: &str, depth: u32) -> Result<(), Stop> {
        self.entries += 1;
        if self.entries > self.policy.max_entries {
            let why = format!("the archive has more than {} entries", self.policy.max_entries);
            return Err(Stop::blocked("max_entries", why));
        }
        self.check_room(member.size)?;
        // Tools take a member of a type that they do not know for a file, so all content is named.
        if depth > 0 && member.size > 0 && !matches!(member.kind, Kind::Sparse) {
            member.kind = Kind::File { is_executable: false, modified: None };
        }
        let is_written = depth == 0 && !matches!(member.kind, Kind::Metadata);
        let relative = if is_written { self.policy.place(&member.name)? } else { None };
        let path = relative.as_ref().map(|relative| self.root.join(relative));
        if let Some(parent) = path.as_deref().and_then(Path::parent) {
            fs::create_dir_all(parent).map_err(|error| failure(parent, &error))?;
        }
        match (&member.kind, path.zip(relative)) {
            (&Kind::File { is_executable, modified }, path) => {
                let file = match path {
                    Some((path, _)) => {
                        create(&path, is_executable).map_err(|error| failure(&path, &error))?
                    }
                    None => tempfile::tempfile_in(self.scratch).storing(self.scratch)?,
                };
                let copied = self.copy(member, &mut &file);
                // A wrong checksum shows only at the end, and tools unpack the member all the same.
                if depth > 0 && matches!(copied, Err(Stop::Unreadable(_))) {
                    self.inspect(&file, label, depth)?;
                }
                copied?;
                if let Some(time) = modified
                    .and_then(|seconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds)))
                {
                    file.set_modified(time).ok();
                }
                return self.inspect(&file, label, depth);
            }
            (Kind::Sparse, None) if depth > 0 => self.unopened.push(label.into()),
            (Kind::Special | Kind::Sparse, Some(_)) => {
                return Err(Stop::blocked("special-file", "it is not an ordinary file, a folder or a link"));
            }
            (Kind::Folder, Some((path, _))) => {
                fs::create_dir_all(&path).map_err(|error| failure(&path, &error))?
            }
            (Kind::Symlink(target), Some((path, relative))) => {
                check_link(&relative, target)?;
                self.symlinks.push((label.into(), path, target.clone()));
            }
            (Kind::Hardlink(target), Some((path, _))) => {
                let original = self.policy.place(target).ok().flatten().map(|target| self.root.join(target));
                let original = original.filter(|original| original.is_file()).ok_or_else(|| {
                    Stop::blocked("link", "it is a hard link to no earlier file of the archive")
                })?;
                if original != path {
                    fs::hard_link(original, &path).map_err(|error| failure(&path, &error))?;
                }
            }
            _ => {}
        }
        self.copy(member, &mut io::sink())
    }

    /// Counts what really comes out, whatever size was declared.
    fn copy(&mut self, member: &mut Member, out: &mut dyn Write) -> Result<(), Stop> {
        let mut buffer = vec![0; 64 << 10];
        let before = self.bytes;
        loop {
            let length = member.content.read(&mut buffer).map_err(Stop::unreadable)?;
            if length == 0 {
                return if self.bytes - before < member.size {
                    Err(Stop::unreadable("it is cut short"))
                } else {
                    Ok(())
                };
            }
            self.check_room(length as u64)?;
            self.bytes += length as u64;
            out.write_all(&buffer[..length]).storing(self.scratch)?;
        }
    }

    /// Names a file and, if it is an archive, its members: packing a file twice must not hide it.
    fn inspect(&mut self, mut file: &File, label: &str, depth: u32) -> Result<(), Stop> {
        let subject = file.rewind().and_then(|()| subject_of(file)).storing(self.scratch)?;
        self.files.push((label.into(), subject));
        if let Some((marks, marked)) = self.marks.zip(label.strip_suffix(SUFFIX)) {
            self.seen.push((marked.into(), marks.read(file.rewind().map(|()| file), label)?));
        }
        let Some(format) = Format::of(file).storing(self.scratch)? else { return Ok(()) };
        let is_too_deep = depth >= self.policy.max_depth;
        let is_read = match format {
            Format::Zip | Format::Tar(_) if is_too_deep => {
                let why = format!("archives are nested more than {} deep", self.policy.max_depth);
                return Err(Stop::blocked("max_depth", why));
            }
            _ if is_too_deep => false,
            _ => self.look_into(format, file, label, depth)?,
        };
        // Source archives hold broken ones as test data. It stays a file, under its own permit.
        if !is_read {
            self.unopened.push(label.into());
        }
        // What could not be read may be a zip that was put behind another archive.
        if !is_read && !is_too_deep && format != Format::Zip && super::zip::has_members(file) {
            self.look_into(Format::Zip, file, label, depth)?;
        }
        Ok(())
    }

    /// Whether the inner archive could be read to its end.
    fn look_into(&mut self, format: Format, file: &File, label: &str, depth: u32) -> Result<bool, Stop> {
        let within = format!("{label}!");
        match archive::visit(format, file, Purpose::Inspect, &mut |member| {
            self.take(member, &within, depth + 1)
        }) {
            Err(Stop::Unreadable(_)) => Ok(false),
            visited => visited.map(|()| true),
        }
    }
}

/// As with tar, a later member replaces an earlier file of the same name. Both need a permit.
fn create(path: &Path, is_executable: bool) -> io::Result<File> {
    if path.is_file() {
        fs::remove_file(path)?;
    }
    File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(if is_executable { 0o755 } else { 0o644 })
        .open(path)
}

fn failure(path: &Path, error: &io::Error) -> Stop {
    match error.kind() {
        io::ErrorKind::AlreadyExists | io::ErrorKind::NotADirectory => {
            Stop::blocked("path", "another member has its path, or needs a folder there")
        }
        _ => Error::storage(path, error).into(),
    }
}
