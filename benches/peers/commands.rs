//! The commands, with no server running.

use std::io::Write;

use crate::{
    bound, limits, memory, rate, ratio, row,
    site::{Site, artifact, disk_use, quantile},
};

pub fn import(site: &Site) {
    // One list may hold only so many rows.
    const LIST_ROWS: u64 = 5_000_000;
    if site.is_kept {
        return;
    }
    let (mut seconds, mut megabytes) = (0.0, 0.0_f64);
    let before = site.json("head")["size"].as_u64().unwrap();
    for first in (0..site.size).step_by(LIST_ROWS as usize) {
        let mut list = std::io::BufWriter::new(std::fs::File::create(site.path("list.txt")).unwrap());
        (first..site.size.min(first + LIST_ROWS))
            .for_each(|number| writeln!(list, "{}", artifact(number)).unwrap());
        list.into_inner().unwrap().sync_all().unwrap();
        let (took, peak) = site.timed(0, "--key ana import list.txt --reason listed-as-malicious");
        (seconds, megabytes) = (seconds + took, megabytes.max(peak));
    }
    assert_eq!(site.json("head")["size"], before + site.size);
    let per_second = site.size as f64 / seconds;
    let (work, target) = if site.format == 1 { ("Import in format 1", 0.6) } else { ("Import", 2.0) };
    row(work, rate(per_second), ratio(per_second, limits::signatures(), "signing", target));
    memory::row(work, megabytes);
}

pub fn verify(site: &Site) {
    let (export_seconds, _) = site.timed(0, "export --out chain");
    let (export, stored) =
        (site.path("chain").metadata().unwrap().len() as f64, disk_use(&site.path(".lazaret")) as f64);
    row("Export", format!("{:.0} MB in {export_seconds:.1} s", export / 1e6), String::new());
    row(
        "Disk for both copies",
        format!("{:.2}× the export", stored / export),
        bound(stored / export, 3.0, "×"),
    );

    let (seconds, megabytes) = site.timed(0, &format!("verify chain --trust {}", site.id));
    let per_second = site.size as f64 / seconds;
    let (work, target) = match site.format {
        1 => ("Offline verification in format 1", site.target([6.0, 4.0])),
        _ => ("Offline verification", 12.0),
    };
    row(work, rate(per_second), ratio(per_second, limits::strict_verifications(), "`verify_strict`", target));
    memory::row(work, megabytes);
    std::fs::remove_file(site.path("chain")).unwrap();
}

pub fn without_server(site: &Site) {
    let (times, sizes): (Vec<_>, Vec<_>) =
        (0..9).map(|turn| site.timed(1, &format!("check {}", artifact(site.spread(turn))))).unzip();
    let (seconds, megabytes) = (quantile(times, 1.0), quantile(sizes, 1.0));
    row(
        "`check`, no server, worst of 9",
        format!("{seconds:.3} s, {megabytes:.0} MB"),
        format!("{}; {}", bound(seconds, 0.15, "s"), bound(megabytes, 150.0, "MB")),
    );

    let subject = artifact(site.first_unused());
    for step in
        ["--key ana issue --reason listed", "--key ana approve", "--key ben approve", "--key ana release"]
    {
        site.json(&format!("{step} {subject}"));
    }
    let kilobytes =
        site.json(&format!("export --out bundle --subject {subject}"))["bytes"].as_f64().unwrap() / 1e3;
    assert_eq!(
        site.json(&format!("verify bundle --trust {}", site.id))["events"].as_array().unwrap().len(),
        5
    );
    row("Bundle of five events", format!("{kilobytes:.1} kB"), bound(kilobytes, 16.0, "kB"));
}
