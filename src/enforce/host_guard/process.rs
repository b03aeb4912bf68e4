//! What `/proc` tells of a process. Reading it raises no event.

use std::{
    fs,
    os::fd::RawFd,
    path::{Path, PathBuf},
    time::Duration,
};

use nix::{libc, sys::stat::makedev};

use super::version::{FileId, Version};

/// A thread shows its system call only once it sleeps, which is just after its event was queued.
const SLEEP_LOOKS_MAX: usize = 50;
const SLEEP_LOOK_PAUSE: Duration = Duration::from_micros(100);

/// A process, or one of its threads, by its id. It is 0 for one in a namespace that the guard cannot see.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Process(pub i32);

/// A file in a process's memory.
pub(super) struct Mapping {
    /// Leads to the file, whatever has become of its name.
    pub link: PathBuf,
    pub file: FileId,
    pub is_code: bool,
}

impl Process {
    pub fn this() -> Self {
        Self(std::process::id() as i32)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        let listed = fs::read_dir("/proc").into_iter().flatten().flatten();
        listed.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Self))
    }

    pub fn path(self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.0).into()
    }

    /// One that has ended keeps its folder until its parent has noticed.
    pub fn has_ended(self) -> bool {
        let status = fs::read(self.path("stat")).unwrap_or_default();
        // The state follows a name in brackets, which may hold anything.
        let state = status.rsplit(|byte| *byte == b')').next().and_then(|rest| rest.get(1));
        self.0 != 0 && matches!(state, None | Some(b'Z' | b'X'))
    }

    pub fn is_thread_of(self, process: Self) -> bool {
        Path::new(&format!("/proc/{}/task/{}", process.0, self.0)).exists()
    }

    /// The real user, so that a set-user-id program does not hide who started it.
    pub fn user(self) -> Option<u32> {
        // The first line is a name that the process chose, which need not be UTF-8.
        let status = fs::read(self.path("status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        status.lines().find_map(|line| line.strip_prefix("Uid:"))?.split_whitespace().next()?.parse().ok()
    }

    pub fn program(self) -> Option<PathBuf> {
        self.path("exe").read_link().ok()
    }

    pub fn program_file(self) -> Option<FileId> {
        Version::at(&self.path("exe")).ok().map(|version| version.file)
    }

    /// Whether the open that this thread waits in gives it no way to read. Registers cannot change meanwhile, as memory can.
    pub fn opens_only_to_write(self) -> bool {
        for _ in 0..SLEEP_LOOKS_MAX {
            match fs::read_to_string(self.path("syscall")) {
                Ok(call) if call.starts_with("running") => std::thread::sleep(SLEEP_LOOK_PAUSE),
                call => return call.ok().and_then(|call| access_mode_in(&call)) == Some(libc::O_WRONLY),
            }
        }
        false
    }

    pub fn mappings(self) -> Vec<Mapping> {
        let mapping = |line: &str| {
            let [range, rights, _, device, inode] = line.split_whitespace().take(5).collect::<Vec<_>>()[..]
            else {
                return None;
            };
            let numbers = |text: &str, between| {
                let (first, second) = text.split_once(between)?;
                u64::from_str_radix(first, 16).ok().zip(u64::from_str_radix(second, 16).ok())
            };
            let ((start, end), (major, minor)) = (numbers(range, '-')?, numbers(device, ':')?);
            Some(Mapping {
                link: self.path(&format!("map_files/{start:x}-{end:x}")),
                file: FileId {
                    device: makedev(major, minor),
                    inode: inode.parse().ok().filter(|inode| *inode != 0)?,
                },
                is_code: rights.contains('x'),
            })
        };
        // A process that has just ended has none.
        String::from_utf8_lossy(&fs::read(self.path("maps")).unwrap_or_default())
            .lines()
            .filter_map(mapping)
            .collect()
    }

    /// A link to each file that it has open, and the id of the mount that it reached that through.
    pub fn descriptors(self) -> impl Iterator<Item = (PathBuf, u64)> {
        fs::read_dir(self.path("fd")).into_iter().flatten().flatten().filter_map(move |entry| {
            Some((entry.path(), self.mount_id_of(entry.file_name().to_str()?.parse().ok()?)?))
        })
    }

    pub fn mount_id_of(self, descriptor: RawFd) -> Option<u64> {
        let details = fs::read_to_string(self.path(&format!("fdinfo/{descriptor}"))).ok()?;
        details.lines().find_map(|line| line.strip_prefix("mnt_id:"))?.trim().parse().ok()
    }
}

/// `call` is a system call's number, and then its arguments in hex.
fn access_mode_in(call: &str) -> Option<libc::c_int> {
    let mut words = call.split_whitespace();
    let position = match words.next()?.parse().ok()? {
        libc::SYS_openat => 2,
        #[cfg(target_arch = "x86_64")]
        libc::SYS_open => 1,
        _ => return None,
    };
    let flags = u64::from_str_radix(words.nth(position)?.strip_prefix("0x")?, 16).ok()?;
    Some(flags as libc::c_int & libc::O_ACCMODE)
}
