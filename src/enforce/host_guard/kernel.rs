//! The kernel's side: fanotify's permission events, and whether a file is open for writing.

use std::{
    io,
    os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd},
    path::PathBuf,
};

use nix::{
    errno::Errno,
    fcntl::AT_FDCWD,
    libc,
    sys::{
        fanotify::{EventFFlags, Fanotify, FanotifyEvent, InitFlags, MarkFlags, MaskFlags, Response},
        resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit},
        utsname::uname,
    },
};

use crate::{Error, Result};

/// Each waiting open takes a descriptor. A successor answers those of a dead guard by trying every number.
const DESCRIPTORS_MAX: u64 = 65_536;
const EVENTS: MaskFlags = MaskFlags::FAN_OPEN_PERM.union(MaskFlags::FAN_OPEN_EXEC_PERM);

/// While any process holds this, opens on the guarded file systems wait for an answer. Once none does, all pass.
pub(crate) struct Listener {
    group: Fanotify,
    /// If set, a refusal lets the open go ahead.
    is_audit: bool,
}

impl Listener {
    /// It guards nothing yet.
    pub fn new(is_audit: bool) -> Result<Self> {
        // A full queue would let opens through.
        let flags = InitFlags::FAN_CLASS_CONTENT
            | InitFlags::FAN_UNLIMITED_QUEUE
            | InitFlags::FAN_UNLIMITED_MARKS
            | InitFlags::FAN_REPORT_TID
            | InitFlags::FAN_NONBLOCK
            | InitFlags::FAN_CLOEXEC;
        // Older kernels raise events for pipes too, and opening one for the guard must not wait.
        let opened_with = EventFFlags::O_RDONLY
            | EventFFlags::O_LARGEFILE
            | EventFFlags::O_NONBLOCK
            | EventFFlags::O_NOATIME
            | EventFFlags::O_CLOEXEC;
        let group = Fanotify::init(flags, opened_with).map_err(|error| {
            Error::unavailable(match error {
                Errno::EPERM => "guarding needs the privilege CAP_SYS_ADMIN, outside any user namespace; run it as the host's root".into(),
                Errno::ENOSYS => "this kernel has no fanotify; use one that was built with CONFIG_FANOTIFY".into(),
                Errno::EINVAL => "this kernel's fanotify is too old; use Linux 5.10 or later".into(),
                other => format!("the kernel gives no fanotify listener: {other}; check fs.fanotify.max_user_groups"),
            })
        })?;
        let limit = |(_, hard): (u64, u64)| hard.min(DESCRIPTORS_MAX);
        setrlimit(RLIMIT_NOFILE, DESCRIPTORS_MAX, DESCRIPTORS_MAX)
            .or_else(|_| {
                getrlimit(RLIMIT_NOFILE).map(limit).and_then(|most| setrlimit(RLIMIT_NOFILE, most, most))
            })
            .map_err(|error| Error::unavailable(format!("the limit on open files cannot be set: {error}")))?;
        Ok(Self { group, is_audit })
    }

    /// Takes over the descriptor that another guard made.
    pub(super) fn adopt(descriptor: OwnedFd, is_audit: bool) -> Result<Self> {
        if !path_of(descriptor.as_fd())
            .read_link()
            .is_ok_and(|name| name.as_os_str() == "anon_inode:[fanotify]")
        {
            return Err(Error::input(
                "only a running guard can start a standby; unset LAZARET_GUARD_STANDBY",
            ));
        }
        #[expect(unsafe_code, reason = "nix wraps an inherited descriptor in no other way")]
        // SAFETY: the descriptor is owned, and the kernel has just named it as fanotify's.
        let group = unsafe { Fanotify::from_owned_fd(descriptor) };
        Ok(Self { group, is_audit })
    }

    pub(super) fn is_audit(&self) -> bool {
        self.is_audit
    }

    /// Guards the whole file system that `inside` is on, through every mount of it.
    pub(super) fn guard(&self, inside: BorrowedFd) -> nix::Result<()> {
        let flags = MarkFlags::FAN_MARK_ADD | MarkFlags::FAN_MARK_FILESYSTEM;
        self.group.mark(flags, EVENTS, AT_FDCWD, Some(&path_of(inside)))
    }

    pub(super) fn stop_guarding(&self) -> nix::Result<()> {
        self.flush(MarkFlags::FAN_MARK_FILESYSTEM)
    }

    /// Has the kernel allow `file` by itself, for everyone, until it is written or the passes are dropped.
    ///
    /// A pass must cover both events. An open that waits for the guard pins its file's pass, and while a dropped
    /// pass is pinned, the kernel allows every open of that file unasked.
    pub(super) fn give_pass(&self, file: BorrowedFd) -> nix::Result<()> {
        let flags = MarkFlags::FAN_MARK_ADD | MarkFlags::FAN_MARK_IGNORED_MASK;
        self.group.mark(flags, EVENTS, file, None::<&str>)
    }

    pub(super) fn drop_passes(&self) -> nix::Result<()> {
        self.flush(MarkFlags::FAN_MARK_INODE)
    }

    fn flush(&self, kind: MarkFlags) -> nix::Result<()> {
        self.group.mark(MarkFlags::FAN_MARK_FLUSH | kind, MaskFlags::empty(), AT_FDCWD, None::<&str>)
    }

    /// If this fails, the kernel has refused the open that it could not hand over.
    pub(super) fn read(&self) -> nix::Result<Vec<FanotifyEvent>> {
        self.group.read_events()
    }

    /// Answers the event that was handed over with the descriptor `number`. Returns whether it was still waiting.
    pub(super) fn answer(&self, number: RawFd, is_allowed: bool) -> bool {
        let response = if is_allowed || self.is_audit { Response::FAN_ALLOW } else { Response::FAN_DENY };
        let mut bytes = [0; 8];
        bytes[..4].copy_from_slice(&number.to_ne_bytes());
        bytes[4..].copy_from_slice(&response.bits().to_ne_bytes());
        nix::unistd::write(&self.group, &bytes).is_ok()
    }

    /// Refuses the opens that a dead guard had read and not answered, and counts them. Nobody may be reading.
    pub(super) fn refuse_abandoned(&self) -> usize {
        (0..DESCRIPTORS_MAX as RawFd).filter(|number| self.answer(*number, false)).count()
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.group.as_fd()
    }
}

/// A path that leads to an open file.
pub(super) fn path_of(file: BorrowedFd) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn release() -> [u32; 2] {
    let release = uname().map(|names| names.release().to_string_lossy().into_owned()).unwrap_or_default();
    let mut numbers = release.split(|character: char| !character.is_ascii_digit());
    [(); 2].map(|()| numbers.next().and_then(|number| number.parse().ok()).unwrap_or(0))
}

/// Whether using a file through an overlay raises an event on the file system that holds it.
pub(super) fn sees_below_overlays() -> bool {
    release() >= [6, 5]
}

/// These kernels ask about a layer's file while they hand over the overlay's, so the reader would wait for itself.
pub(super) fn hangs_on_guarded_overlays() -> bool {
    ([6, 14]..[7, 3]).contains(&release())
}

/// Whether any process has a file open for writing, or mapped from such an open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Writers {
    None,
    Some,
    /// The file system gives no leases.
    Unknown,
}

/// The kernel gives a read lease only on a file with no writer. It counts an open that still waits for the guard.
pub(super) fn writers_of(file: BorrowedFd) -> Writers {
    match while_unwritten(file, || ()) {
        Ok(()) => Writers::None,
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Writers::Some,
        Err(_) => Writers::Unknown,
    }
}

/// Runs `work` while nobody can open the file for writing. One who tries sends this process a SIGIO.
pub(super) fn while_unwritten<T>(file: BorrowedFd, work: impl FnOnce() -> T) -> io::Result<T> {
    let set_lease = |kind: libc::c_int| {
        #[expect(unsafe_code, reason = "nix does not wrap leases")]
        // SAFETY: the descriptor is open, and the call takes an integer and touches no memory.
        Errno::result(unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, kind) })
    };
    set_lease(libc::F_RDLCK)?;
    let done = work();
    set_lease(libc::F_UNLCK)?;
    Ok(done)
}
