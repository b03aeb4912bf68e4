//! Two equal small systems, each on a tmpfs of its own, and the guard that watches one of them.

use std::{
    fs,
    io::{BufRead, BufReader},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::Instant,
};

use nix::{
    mount::{MsFlags, mount, umount},
    sched::{CloneFlags, unshare},
};

pub const BINARY: &str = env!("CARGO_BIN_EXE_lazaret");
pub const SOURCE_FILES: usize = 100;
/// The user `nobody`.
pub const USER: u32 = 65_534;
const GUARD_SECONDS_MAX: &str = "1200";

/// Copies the compiler, its headers, a few programs and all their libraries into the folder `$1`.
const FURNISH: &str = r#"
programs="$(which cc as ar make sh true) $(cc -print-prog-name=cc1)"
headers=$(echo '#include <stdio.h>
#include <stdlib.h>
#include <string.h>' | cc -M -x c - | tr ' ' '\n' | grep ^/)
libraries=$(ldd $programs "$2" | grep -o '/[^ ]* (' | cut -d' ' -f1 | sort -u)
cp -L --parents $programs $headers $libraries /etc/ld.so.cache "$1"
cp "$2" "$1/bench" && mkdir -p "$1/bin" "$1/tmp" "$1/work" && cp "$(which sh)" "$1/bin/sh" && chmod 1777 "$1/tmp"
cp "$(which true)" "$1/roots" && cp "$(which true)" "$1/work/users"
"#;

pub struct Machine {
    pub folder: tempfile::TempDir,
    pub guarded: PathBuf,
    pub bare: PathBuf,
}

pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

impl Machine {
    pub fn new() -> Self {
        let none = None::<&str>;
        unshare(CloneFlags::CLONE_NEWNS).expect("this benchmark needs root");
        mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none).unwrap();
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let [guarded, bare] = ["guarded", "bare"].map(|name| folder.path().join(name));
        for root in [&guarded, &bare] {
            fs::create_dir(root).unwrap();
            mount(Some("bench"), root, Some("tmpfs"), MsFlags::empty(), Some("size=2g,mode=755")).unwrap();
            run(Command::new("sh")
                .args(["-ec", FURNISH, "sh"])
                .arg(root)
                .arg(std::env::current_exe().unwrap()));
            write_project(&root.join("work"));
            run(Command::new("chown").args(["-R", &USER.to_string()]).arg(root.join("work")));
        }
        Self { folder, guarded, bare }
    }

    pub fn lazaret(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(line.split(' ')).current_dir(&self.folder);
        command
    }

    pub fn guard(&self, options: &str) -> Guard {
        // A guard on the machine's own file system could freeze it.
        let device = |path: &Path| path.metadata().unwrap().dev();
        assert!(![device("/".as_ref()), device(self.folder.path())].contains(&device(&self.guarded)));
        let mut command = Command::new("timeout");
        command.args(["-s", "KILL", GUARD_SECONDS_MAX, BINARY, "guard", "--mount"]).arg(&self.guarded);
        command
            .args(options.split_whitespace())
            .envs(["XDG_STATE_HOME", "XDG_CONFIG_HOME"].map(|name| (name, self.folder.path())));
        let mut child = command.current_dir(&self.folder).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert!(line.contains("guarding"), "the guard did not start");
        Guard(child)
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        [&self.guarded, &self.bare].into_iter().for_each(|root| umount(root).unwrap());
    }
}

fn write_project(folder: &Path) {
    let includes = "#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n#include \"own.h\"\n";
    for number in 0..SOURCE_FILES {
        let source = format!("{includes}int say_{number}(char *word) {{ return puts(word) + OWN; }}\n");
        fs::write(folder.join(format!("file-{number}.c")), source).unwrap();
    }
    fs::write(folder.join("own.h"), "#define OWN 1\n").unwrap();
    fs::write(folder.join("Makefile"), "all.a: $(patsubst %.c,%.o,$(wildcard *.c))\n\tar rc $@ $^\n")
        .unwrap();
}

/// Runs `line` as an ordinary user of the system at `root`, and gives its seconds and its output.
pub fn inside(root: &Path, line: &str) -> (f64, String) {
    let mut command = Command::new("chroot");
    command.arg(format!("--userspec={USER}:{USER}")).arg(root).args(line.split(' '));
    // Cargo's own search path would add failed opens to every start.
    command.env_clear().env("PATH", "/usr/sbin:/usr/bin:/bin");
    let began = Instant::now();
    let output = run(&mut command);
    (began.elapsed().as_secs_f64(), output)
}

/// Stops when dropped.
pub struct Guard(Child);

impl Guard {
    /// Resident megabytes now, and at their peak. The standby shares the guard's files, so those count once.
    pub fn memory(&self) -> [f64; 2] {
        let child_of = |parent: &str| run(Command::new("pgrep").args(["-P", parent])).trim().to_owned();
        let megabytes = |process: &str, field| {
            let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
            let size = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
            size.trim().trim_end_matches(" kB").parse::<f64>().unwrap() * 1_024.0 / 1e6
        };
        let guard = child_of(&self.0.id().to_string());
        ["VmRSS:", "VmHWM:"].map(|field| megabytes(&guard, field) + megabytes(&child_of(&guard), "RssAnon:"))
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        run(Command::new("kill").arg(self.0.id().to_string()));
        self.0.wait().unwrap();
    }
}
