//! Which file systems are guarded, and finding them in the kernel's table of mounts.

use std::{
    collections::{HashMap, HashSet},
    ffi::OsString,
    fs::{self, File},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        unix::{ffi::OsStringExt, fs::OpenOptionsExt},
    },
    path::{Path, PathBuf},
};

use nix::{errno::Errno, libc, sys::stat::makedev};

use super::{kernel, process::Process};
use crate::{Error, Result, base::at_path::AtPath};

/// These hold no files that anybody could run, or only devices.
const KERNEL_KINDS: [&str; 22] = [
    "autofs",
    "binfmt_misc",
    "bpf",
    "cgroup",
    "cgroup2",
    "configfs",
    "cpuset",
    "debugfs",
    "devpts",
    "devtmpfs",
    "efivarfs",
    "fusectl",
    "hugetlbfs",
    "mqueue",
    "nfsd",
    "nsfs",
    "proc",
    "pstore",
    "securityfs",
    "selinuxfs",
    "sysfs",
    "tracefs",
];
/// Their files can change unseen, and a server that hangs would stall every open on the host.
const SERVED_KINDS: [&str; 17] = [
    "9p",
    "afs",
    "ceph",
    "cifs",
    "ecryptfs",
    "fuse",
    "fuseblk",
    "gfs2",
    "lustre",
    "nfs",
    "nfs4",
    "ocfs2",
    "orangefs",
    "rpc_pipefs",
    "smb3",
    "vboxsf",
    "virtiofs",
];

/// One line of the table.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Mount {
    pub id: u64,
    pub device: u64,
    /// The folder of the file system that is mounted.
    root: PathBuf,
    pub point: PathBuf,
    kind: String,
}

impl Mount {
    fn parse(line: &[u8]) -> Option<Self> {
        let fields = Vec::from_iter(line.split(|byte| *byte == b' '));
        let text = |position: usize| str::from_utf8(fields.get(position)?).ok();
        let (major, minor) = text(2)?.split_once(':')?;
        let kind = text(6 + fields.get(6..)?.iter().position(|field| *field == b"-")? + 1)?;
        Some(Self {
            id: text(0)?.parse().ok()?,
            device: makedev(major.parse().ok()?, minor.parse().ok()?),
            root: unescaped(fields[3]),
            point: unescaped(fields[4]),
            kind: kind.split('.').next()?.into(),
        })
    }

    /// The mount that the open file was reached through.
    pub fn behind(file: BorrowedFd) -> Option<Self> {
        let id = mount_id_of(file)?;
        table_of(Process::this()).into_iter().find(|mount| mount.id == id)
    }

    pub fn is_whole(&self) -> bool {
        self.root == Path::new("/")
    }

    fn is_served(&self) -> bool {
        SERVED_KINDS.contains(&self.kind.as_str())
    }

    pub fn is_overlay(&self) -> bool {
        self.kind == "overlay"
    }

    fn is_local(&self) -> bool {
        !self.is_served() && !KERNEL_KINDS.contains(&self.kind.as_str())
    }
}

/// The table writes a space, a tab, a line break and a backslash as a backslash and three octal digits.
fn unescaped(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|byte| *byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at(piece.len().min(3));
        bytes.extend(str::from_utf8(digits).ok().and_then(|digits| u8::from_str_radix(digits, 8).ok()));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

/// It is empty if the process has ended.
pub(super) fn table_of(process: Process) -> Vec<Mount> {
    let table = fs::read(process.path("mountinfo")).unwrap_or_default();
    table.split(|byte| *byte == b'\n').filter_map(Mount::parse).collect()
}

pub(super) fn mount_id_of(file: BorrowedFd) -> Option<u64> {
    Process::this().mount_id_of(file.as_raw_fd())
}

/// Holds on to a place without opening it, so that no event is raised.
pub(super) fn pin(path: &Path) -> std::io::Result<File> {
    File::options().read(true).custom_flags(libc::O_PATH).open(path)
}

/// Guards the file system that an open file is on.
pub(super) type Mark<'a> = &'a dyn Fn(BorrowedFd) -> nix::Result<()>;

/// A file system that the operator named. It is held open, so the one that was checked is the one that gets guarded.
pub(crate) struct FileSystem {
    root: File,
    mount: Mount,
}

impl FileSystem {
    pub fn at_root(path: &Path) -> Result<Self> {
        let root = pin(path).reading(path)?;
        let mount = Mount::behind(root.as_fd()).ok_or_else(|| {
            Error::unavailable(format!(
                "{} is in no mount that /proc lists; mount /proc, and run the guard in the host's own namespaces",
                path.display()
            ))
        })?;
        let (shown, point, kind) = (path.display(), mount.point.display(), &mount.kind);
        let problem = if kernel::path_of(root.as_fd()).read_link().reading(path)? != mount.point {
            format!(
                "{shown} is not the root of a file system, and guarding it would cover all of the one at {point}; mount a file system there, or name that root"
            )
        } else if !mount.is_whole() {
            format!(
                "{shown} is not the root of a file system but its folder {}, and guarding it would cover all of that file system; name a mount of its root, or pass --all",
                mount.root.display()
            )
        } else if !mount.is_local() {
            format!(
                "{shown} is a file system of the kind {kind}, which cannot be guarded; mount it with noexec, or guard a local one"
            )
        } else if mount.is_overlay() && kernel::hangs_on_guarded_overlays() {
            format!(
                "{shown} is an overlay, and this kernel can hang when one is guarded; name the file systems of its layers, which covers it"
            )
        } else {
            return Ok(Self { root, mount });
        };
        Err(Error::input(problem))
    }

    pub fn point(&self) -> &Path {
        &self.mount.point
    }

    pub fn device(&self) -> u64 {
        self.mount.device
    }

    pub(super) fn guard(&self, mark: Mark) -> Result<()> {
        mark(self.root.as_fd()).map_err(|error| cannot_guard(&self.mount, error))
    }
}

fn cannot_guard(mount: &Mount, error: Errno) -> Error {
    let remedy = match error {
        Errno::EINVAL => {
            "this kernel has no permission events for it; use Linux 5.10 or later, built with CONFIG_FANOTIFY_ACCESS_PERMISSIONS"
        }
        _ => "check that no security module forbids it",
    };
    Error::unavailable(format!("{} cannot be guarded ({error}): {remedy}", mount.point.display()))
}

/// What one look at the mounts found.
#[derive(Default)]
pub(super) struct Sweep {
    pub devices: HashSet<u64>,
    /// What stays unguarded, and why.
    pub problems: Vec<Error>,
    /// Local file systems that no path led to, by their devices.
    unreached: HashMap<u64, PathBuf>,
}

impl Sweep {
    /// Guards every local file system that any process sees. Doing so again is harmless.
    pub fn of_everything(mark: Mark) -> Self {
        let mut sweep = Self::default();
        // A process sees only the mounts of its namespace that lie below its own root.
        let outlook = |process: Process| ["ns/mnt", "root"].map(|name| process.path(name).read_link().ok());
        let mut seen = HashSet::new();
        for process in [Process::this()].into_iter().chain(Process::all()) {
            if seen.insert(outlook(process)) {
                sweep.guard_all_of(process, mark);
            }
        }
        for (_, point) in sweep.unreached.iter().filter(|(device, _)| !sweep.devices.contains(device)) {
            let problem = format!(
                "a file system at {} is not guarded, since another mount covers it; unmount one of them",
                point.display()
            );
            sweep.problems.push(Error::unavailable(problem));
        }
        sweep
    }

    fn guard_all_of(&mut self, process: Process, mark: Mark) {
        for mount in table_of(process) {
            if mount.is_served() {
                self.problems.push(Error::unavailable(format!(
                    "{} is of the kind {}, which is not guarded; mount it with noexec",
                    mount.point.display(),
                    mount.kind
                )));
            }
            let is_covered = mount.is_overlay() && kernel::sees_below_overlays();
            if !mount.is_local() || is_covered || self.devices.contains(&mount.device) {
                continue;
            }
            let path = process.path("root").join(mount.point.strip_prefix("/").unwrap_or(&mount.point));
            let Some(root) = pin(&path).ok().filter(|root| mount_id_of(root.as_fd()) == Some(mount.id))
            else {
                // It may also have been unmounted just now.
                self.unreached
                    .extend(table_of(process).contains(&mount).then_some((mount.device, mount.point)));
                continue;
            };
            match mark(root.as_fd()) {
                Ok(()) => _ = self.devices.insert(mount.device),
                Err(error) => self.problems.push(cannot_guard(&mount, error)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_of_the_table_is_read_whatever_its_names_hold() {
        let line = b"36 35 98:3 /a\\134b /mnt/my\\040disk\xff rw master:1 shared:2 - fuse.sshfs - rw";
        let mount = Mount::parse(line).unwrap();
        assert_eq!((mount.id, mount.device, mount.kind.as_str()), (36, makedev(98, 3), "fuse"));
        assert_eq!(mount.root, Path::new("/a\\b"));
        assert_eq!(mount.point.into_os_string().into_vec(), b"/mnt/my disk\xff");
        assert_eq!(Mount::parse(b"36 35 98:3 /"), None);
    }
}
