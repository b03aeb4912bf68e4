//! A newcomer's slips. None may end in a plain "allowed", or hold something else in silence.

use crate::support::Site;

const IMPORT: &str = "--key ana import list.csv --reason incident";

#[test]
fn names_joined_by_commas_are_held_and_checked_each() {
    let site = Site::new();
    site.issue("actor:mal,actor:eve");
    site.issue("id:t/a;id:t/b");
    site.run(1, "check id:t/other --actor mal");
    site.run(1, "check id:t/other --actor eve");
    for held in ["id:t/b", "id:t/a;id:t/b", "id:t/clean,id:t/a", "id:t/clean,~id:t/a", "class:c|actor:eve"] {
        site.run(1, &format!("check {held}"));
    }
    site.issue("actor:erin, id:k/1, class:gpl,agpl actor:al,bo");
    for asked in
        ["id:k/1", "id:t/a, id:z/1", "id:z/1 --actor erin", "id:z/1 --actor bo", "id:z/1 --class agpl"]
    {
        site.run(1, &format!("check {asked}"));
    }
    site.run(0, "--key ana issue actor:Doe,~Jo --reason x").says("held as one name");
    site.run(0, "check id:z/1 --actor jo");
    site.run(2, "--key ana classify id:z/2 malware,foo").says("each by itself");
    site.run(0, "check id:ldap/cn=a,ou=b");
    site.run(2, "--key ana violation id:t/a,id:t/b --reason again").says("give one of them");
    site.write("list.csv", "subject,reason\n\"id:t/c,id:t/d\",both\n");
    site.run(2, IMPORT).says("several names");
}

#[test]
fn an_actor_or_a_class_that_is_written_with_its_prefix_is_held_too() {
    let site = Site::new();
    site.issue("actor:mallory class:malware");
    site.script("tool", "#!/bin/sh\necho ran\n");
    let refuses = |place: &str| {
        for asker in ["--actor Actor:mallory", "--class class:malware"] {
            site.run(1, &format!("{place} check id:z/1 {asker}"));
            site.run(126, &format!("{place} run {asker} -- ./tool"));
        }
        site.run(0, &format!("{place} check id:z/1 --actor actor:other --class class:other"));
    };
    refuses("--ledger .lazaret");
    let mut server = site.serve();
    refuses(&site.by_url(&mut server));
    refuses("--ledger .lazaret");
    site.run(0, "verify");
}

#[test]
fn a_file_of_several_public_keys_names_no_authority() {
    let site = Site::new();
    site.run(0, "key new first");
    site.run(0, "key new second");
    site.write("both.pub", [site.read("first.pub"), site.read("second.pub")].concat());
    site.run(2, "--ledger other init --authority a=both.pub --authority b=second.pub").says("several keys");
}

#[test]
fn a_mistyped_package_type_is_never_allowed_or_imported() {
    let site = Site::new();
    site.run(0, "export --out chain");
    for name in ["pkg:nmp/chalk@5.6.1", "pkg:pipy/evil@1.0", "pkg:java/org.x/a@1.0", "pkg:node/evil"] {
        site.run(2, &format!("check {name}")).says("no registry has this type");
        let verified = site.json(0, &format!("verify chain --trust {} --subject {name}", site.id()));
        assert!(verified["quarantined"].is_null(), "{name}");
        site.write("list.csv", format!("{name}\n"));
        site.run(2, IMPORT).says("no registry has the type");
        site.run(2, "check --from list.csv");
        site.run(0, &format!("list --subject {name}")).says("no registry has this type");
    }
    site.run(0, "check pkg:internal/tool@1.0 pkg:upm/tool@1.0 pkg:pip/tool@1.0");
}

#[test]
fn a_span_or_a_placeholder_is_not_held_as_one_version() {
    let site = Site::new();
    let write = |row: &str| site.write("list.csv", format!("Ecosystem,Package,Version\n{row}\n"));
    for version in
        ["2.0-2.14.1", "2.0-beta9-2.14.1", "9.4-10.0", "2.14.1+", "N/A", "unknown", "TBD", "see notes"]
    {
        write(&format!("Maven,org.x:a,{version}"));
        site.run(2, IMPORT).says(version);
    }
    for row in [
        "Maven,a:b,5.2.0.RELEASE-5.2.19.RELEASE",
        "Maven,a:b,4.1.0.Final-4.1.85.Final",
        "Maven,a:b,30.0-jre-31.1-jre",
        "npm,foo,14.3.0-canary.77-15.0.4",
        "npm,foo,\"= 1.0.0, 1.2.0-1.4.0\"",
        "PyPI,foo,\"=1.0, 1.2-1.4\"",
        "PyPI,foo,1.0-1.4",
        "PyPI,foo,1.0.1/1.0.2",
        "Maven,a:b,pkg:maven/a/b@1",
        "npm,foo,1.2.3+",
        "Debian,foo,n/a",
    ] {
        write(row);
        site.run(2, IMPORT);
    }
    site.run(0, "--key ana issue pkg:maven/org.x/z@2.0-2.14.1 --reason x").says("--versions");
    for row in [
        "Maven,org.x:a,2.0 - 2.14.1",
        "Maven,org.x:b,31.1-jre",
        "Maven,org.x:c,2.0-beta9",
        "Maven,org.x:d,2.4-groovy-5.0",
        "Maven,org.x:e,Hoxton.RELEASE",
        "Maven,org.x:f,=1.16.5-36.2.39",
        "npm,bar,5.0.0-rc.5-26219.1",
        "Debian,foo,1.2-3.1",
        "npm,foo,1.0.0-0.1",
        "Go,example.com/m,v0.2.4-0.20191109021931-daa7c04131f5",
    ] {
        write(row);
        assert_eq!(site.json(0, IMPORT)["issued"], 1, "{row}");
    }
    site.run(1, "check pkg:maven/org.x/a@2.14.1");
    site.write("list.json", r#"{"left-pad": ["1.0.1-1.0.5"]}"#);
    site.run(2, "--key ana import list.json --reason x --ecosystem npm").says("looks like a range");
}

#[test]
fn a_span_in_a_requirement_or_a_question_is_not_taken_for_one_version_in_silence() {
    let site = Site::new();
    let import = "--key ana import requirements.txt --reason incident";
    for span in ["4.0-4.2", "4.0..4.2", "4.0/4.2"] {
        site.write("requirements.txt", format!("flask==1.0\ndjango=={span}\n"));
        site.run(2, import).says("line 2").says("looks like a range");
    }
    site.write("requirements.txt", "django===4.0-4.2\npost==1.0-1\npytz==2011k\n");
    assert_eq!(site.json(0, import)["issued"], 3);
    site.run(1, "check pkg:pypi/django@4.0-4.2");
    site.write("requirements.txt", "django==4.0-4.2\n");
    site.run(2, "check --from requirements.txt").says("looks like a range");

    site.issue("pkg:maven/org.x/a@2.14.0");
    site.run(0, "check pkg:maven/org.x/a@2.0-2.14.1").says("checked as one version");
    assert_eq!(site.json(0, "check pkg:maven/org.x/a@31.1-jre")["unchecked"], serde_json::json!([]));
}

#[test]
fn headings_and_totals_in_a_table_are_no_packages() {
    let site = Site::new();
    let import = format!("{IMPORT} --ecosystem npm");
    for heading in ["Python;;", "PyPI;;3 packages", "# PyPI;;"] {
        site.write("list.csv", format!("Package;Version;Notes\nfoo;1.0.0;\n;;\n{heading}\nbar;1.0.0;\n"));
        site.run(2, &format!("{import} --skip-invalid")).says("another registry");
    }
    site.write("list.csv", "name\nrequests\ndocker\npip\n");
    site.run(0, &format!("{IMPORT} --ecosystem pypi --dry-run")).says("issue 3");
    for label in ["Total", "npm", "JavaScript"] {
        site.write("list.csv", format!("Package,Version\nfoo,1.0.0\n{label},\n"));
        site.run(2, &import).says("a heading or a total");
    }
    assert_eq!(site.json(0, &format!("{import} --column ecosystem= --dry-run"))["issued"], 2);
    site.write("list.csv", "Package,Version\nyarn,*\nnpm,1.0.0\nDebug,4.4.2\n");
    site.run(0, &import).says("Issued 3").says(r#""Debug" is not "debug""#);
}

#[test]
fn versions_in_a_column_that_is_not_read_are_named() {
    let site = Site::new();
    let import = format!("{IMPORT} --ecosystem npm --strict");
    let rows = String::from_iter((0..300).map(|number| format!("p{number},1.0.0,1.0.1\n")));
    for header in [
        "Notes",
        "Also affected",
        "Unpatched versions",
        "Not fixed in",
        "VersionsWithoutFix",
        "Latest malicious version",
        "Other versions seen",
        "Also seen",
    ] {
        site.write("list.csv", format!("Package,Version,{header}\n{rows}"));
        site.run(2, &import).says(header).says("300 rows").says("--column version=2");
    }
    site.run(0, &format!("{import} --column version=Version --dry-run")).says("300 rows");
    site.write(
        "list.csv",
        "Package,Version,Fixed in,CVSS,Seen,Notes\nfoo,1.0.0,1.0.1,9.8,01.02.2026,1.0.0\n",
    );
    site.run(0, &import);
}

#[test]
fn no_remedy_quarantines_the_fixed_version() {
    let site = Site::new();
    let import = format!("{IMPORT} --ecosystem npm");
    for header in
        ["Fixed version", "Patched in", "Hotfix version", "securityFixVersion", "firstPatchedVersion"]
    {
        site.write("list.csv", format!("Package,{header}\nfoo,1.5.0\n"));
        assert!(!site.run(2, &import).says("not the bad ones").stderr.contains("version=2"));
    }
    site.write("list.csv", "Package,Resolved version\nfoo,1.5.0\n");
    site.run(2, &import).says("and not their fix");
    site.write("list.csv", "Package,Introduced,Fixed\nfoo,1.0.0,1.5.0\n");
    site.run(2, &import).says("with their range");
    site.write("list.csv", "Package,From version,To version\nfoo,1.0.0,1.4.0\n");
    site.run(2, &import).says("LOWEST - HIGHEST");
    site.write("list.csv", "Package,Fixed version,Bad version\nfoo,1.5.0,1.4.0\n");
    site.run(0, &format!("{import} --strict"));
    site.run(1, "check pkg:npm/foo@1.4.0");
    site.run(0, "check pkg:npm/foo@1.5.0");
}

#[test]
fn a_requirements_file_stands_only_for_what_it_lists() {
    for (name, text) in [
        ("pyproject.toml", "[project]\ndependencies = [\"ok\", \"Evil_Pkg[x]==1.0; os_name=='posix'\"]\n"),
        ("pyproject.toml", "[tool.poetry.dependencies]\npython = \"^3\"\nevil-pkg = \"1.0\"\n"),
        ("setup.py", "setup(install_requires=[\n  'ok',  # it's fine\n  \"evil.pkg[x]>=1\",\n])\n"),
        (
            "setup.py",
            "requirements = ['ok', 'evil-pkg==1.0']\n# install_requires=[],\nsetup(install_requires=requirements)\n",
        ),
        ("setup.cfg", "[options]\ninstall_requires = ok; evil-pkg==1.0\n"),
        ("setup.cfg", "[options]\ninstall_requires =\n  ok\n# Old.\n  evil-pkg==1.0  # pinned\n"),
        ("setup.cfg", "[options]\ninstall_requires =\n    ok\n\n    evil-pkg==1.0\nzip_safe = 1\n"),
    ] {
        let site = Site::new();
        site.write(name, text);
        site.write("requirements.txt", "ok==1\n");
        site.run(2, "scan . --strict").says("requirements.txt does not pin");
        site.write("requirements.txt", "ok==1\nevil-pkg==1.0.0+cpu\n");
        site.run(0, "scan . --strict");
    }
    let site = Site::new();
    site.write("requirements.txt", "evil-pkg==2.0\n");
    for (text, exit) in [
        ("setup(install_requires=['evil-pkg==1.0'])\n", 2),
        ("setup(install_requires=needs())  # See requirements.txt.\n", 2),
        ("needs = ['evil-pkg']\nneeds += ['more']\nsetup(install_requires=needs)\n", 2),
        ("setup(install_requires=['evil-pkg', 'tomli; python_version<\"3.11\"'])\n", 0),
        ("setup(install_requires=['evil-pkg', 'more; python_version>=\"3.8\"'])\n", 2),
        ("setup(install_requires=['more; os_name==\"nt\" or sys_platform==\"linux\"'])\n", 2),
        ("setup(install_requires=['more; sys_platform == \"win32\"'])\n", 0),
        ("needs = ['evil-pkg']\nneeds = needs + ['more']\nsetup(install_requires=needs)\n", 2),
        ("needs = read('requirements.txt')\nneeds.append('more')\nsetup(install_requires=needs)\n", 2),
        ("needs = read('requirements.txt')\nsetup(install_requires=needs + ['more'])\n", 2),
        ("needs = read('requirements.txt')\nsetup(install_requires=[*needs, 'more'])\n", 2),
        (
            "needs = []\nfor line in open('requirements.txt'):\n  needs.append(line)\nsetup(install_requires=needs)\n",
            0,
        ),
        ("install_requires = ['evil-pkg']\nsetup(install_requires=install_requires)\n", 0),
        ("setup(install_requires=[])\n", 0),
        ("needs = []\nneeds += open('requirements.txt').readlines()\nsetup(install_requires=needs)\n", 0),
        ("setup(install_requires=['a; os_name != \"posix\"', 'b; python_version == \"3.7\"'])\n", 0),
        ("setup(install_requires=read(here + '/requirements.txt'))\n", 0),
        ("setup(install_requires=open('requirements.txt').readlines())\n", 0),
    ] {
        site.write("setup.py", text);
        site.run(exit, "scan . --strict");
    }
    for (terms, exit) in [
        ("evil-pkg = '1.0'", 2),
        ("evil-pkg = '^2'", 0),
        ("evil-pkg = { version = '1.0', optional = true }", 0),
        ("more = { version = '^1', python = '>=3.8' }", 2),
        ("more = { version = '^1', python = '>=3.7,<3.11' }", 0),
        ("more = { version = '^1', platform = 'win32' }", 0),
    ] {
        site.write("pyproject.toml", format!("[tool.poetry.dependencies]\n{terms}\n"));
        site.run(exit, "scan . --strict");
    }
}

#[test]
fn a_confirmed_import_outlasts_the_quarantines_of_another_key() {
    let site = Site::new();
    site.write("list.csv", String::from_iter((0..200).map(|number| format!("pkg:npm/p{number}@1.0.0\n"))));
    site.run(0, "--key cy import list.csv --reason feed --case feed");
    let mut server = site.serve();
    server.url();
    site.run(0, IMPORT).says("only another key's quarantines hold 200 rows");
    assert_eq!(site.json(0, &format!("{IMPORT} --confirm"))["issued"], 200);
    let again = site.json(0, &format!("{IMPORT} --confirm"));
    assert_eq!((&again["issued"], &again["by_others"]), (&0.into(), &0.into()));
    site.lift("--case feed");
    assert_eq!(site.json(1, "check --from list.csv")["refused"], 200);
}

#[test]
fn a_restored_folder_warns_until_it_has_the_newest_copy() {
    let site = Site::new();
    site.run(0, "backup --out saved");
    site.issue("id:doc/later");
    site.run(0, "export --out later");
    site.run(0, &format!("restore --ledger again --from saved --trust {}", site.id()));
    site.run(0, "check id:doc/later --ledger again").says("may lack later quarantines");
    site.run(0, "repair --ledger again --from later");
    assert_eq!(site.run(1, "check id:doc/later --ledger again").stderr, "");
}

#[test]
fn everyday_mistakes_get_a_hint() {
    let site = Site::new();
    let first = site.issue("id:doc/1 --case worm");
    site.run(0, "--key ana issue id:doc/1 --reason again").says(&format!("{first} holds id:doc/1 too"));
    site.run(0, "--key ana issue id:m/1 pkg:npm/Left-Pad@1.0.0 --reason x").says(r#"is not "left-pad""#);
    site.run(0, "--key ana approve id:m/1").says("also holds pkg:npm/Left-Pad@1.0.0");
    site.run(2, "--key ana issue pkg:npm/a --versions =>1.0.0 --reason x").says("write >=");
    site.write("next.toml", site.run(0, "policy show").stdout + "\n[templates.two_person]\nquiet = \"1h\"\n");
    site.run(0, "--key ana policy propose next.toml").says("is not two-person");
    site.run(0, "list --case wrom").says("--by-case");
    site.run(0, "list --by-case --state all").says("worm");
    site.write("saved.csv", [b"quarantine;reason\r\n", first.as_bytes(), b";b\xf6se\r\n"].concat());
    site.run(0, "--key ana approve --from saved.csv").says("1 quarantine");
    std::fs::create_dir(site.path("below")).unwrap();
    let below = site.command("check id:doc/1").current_dir(site.path("below")).output().unwrap();
    assert!(String::from_utf8_lossy(&below.stderr).contains("there is one at"));
}
