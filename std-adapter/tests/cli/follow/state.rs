//! The state folder.

use super::*;

#[test]
fn a_second_mlog_on_the_same_folder_refuses() {
    let host = Host::new();
    host.append("a.log", "one\n");
    let first = host.follow(&["a.log"]);
    host.wait_for(1);
    let second = run(&mut host.command(&["a.log"]), "");
    assert!(second.status == 1 && second.err.contains("is in use by another mlog"), "{second:?}");
    first.stop();
    assert_eq!(host.text(), "one\n");
}

#[test]
fn damage_is_named_and_costs_repeats_but_no_line() {
    let damages: [fn(String) -> String; 3] = [
        |_| String::new(),
        |state| state[..state.len() / 2].to_owned(),
        |state| state.replace(r#""safe":4"#, r#""safe":8"#),
    ];
    for damage in damages {
        let host = Host::new();
        host.append("a.log", "one\n");
        host.follow_until(&["a.log"], 1);
        fs::write(host.state(), damage(fs::read_to_string(host.state()).unwrap())).unwrap();
        host.append("a.log", "two\n");
        host.rename("a.log", "a.log.1");
        host.append("a.log", "three\n");
        let ran = host.follow_until(&["--from-end", "a.log"], 5);
        assert!(ran.err.contains("follow.state\" is damaged") && host.reports().len() == 1);
        assert_eq!(host.backend.bodies()[2..], ["one", "two", "three"]);
    }
}

#[test]
fn a_folder_that_is_deleted_in_use_is_made_again() {
    let host = Host::new();
    host.append("a.log", "one\n");
    let following = host.follow(&["a.log"]);
    host.wait_for_state(|file| file["safe"] == 4);
    fs::remove_dir_all(host.state().parent().unwrap()).unwrap();
    following.stop();
    host.append("a.log", "two\n");
    host.follow_until(&["a.log"], 2);
    assert_eq!(host.text(), "one\ntwo\n");
}

#[test]
fn the_files_of_a_pattern_that_is_taken_away_are_left_alone() {
    let host = Host::new();
    ["a.log", "b.log"].iter().for_each(|name| host.append(name, "first\n"));
    host.follow_until(&["a.log", "b.log"], 2);
    ["a.log", "b.log"].iter().for_each(|name| host.append(name, format!("{name}\n")));
    host.follow_until(&["b.log"], 3);
    assert_eq!(host.text(), "first\nfirst\nb.log\n");
}

#[test]
fn the_command_of_the_manuals_unit_works() {
    let recipes = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/recipes.md");
    let recipes = fs::read_to_string(recipes).unwrap();
    let start = "ExecStart=/usr/local/bin/mlog follow";
    let options = recipes.lines().find_map(|line| line.strip_prefix(start)).unwrap();
    let host = Host::new();
    let options = options.replace("/var/log/app/", host.path("").to_str().unwrap());
    host.append("key", host.backend.key());
    host.append("a.log", "one\n");
    let mut command = shell(&host.backend, &format!("exec mlog follow {options}"));
    command.env_remove("MASTER_LOG_API_KEY").env("CREDENTIALS_DIRECTORY", host.path(""));
    let following =
        Following::start(command.env("STATE_DIRECTORY", host.state().parent().unwrap()));
    host.wait_for_state(|file| file["safe"] == 4);
    following.stop();
    assert_eq!(host.text(), "one\n");
}

fn sealed(json: &str) -> String {
    format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()))
}

/// The fixture's file was `/var/log/dome é/a.log`, with the lines 0 to 29 of which 20 were safe. Its
/// folder is replaced with the test's, and no file here has its inode, so it is found as a copy.
#[test]
fn a_state_of_version_1_is_resumed() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/data/follow-v1/follow.state");
    let fixture = fs::read_to_string(fixture).unwrap();
    assert_eq!(fixture, sealed(fixture[9..].trim_end()));
    let host = Host::new();
    let folder = host.path("").canonicalize().unwrap();
    let json = fixture[9..].trim_end().replace("/var/log/dome %C3%A9", folder.to_str().unwrap());
    fs::create_dir(host.state().parent().unwrap()).unwrap();
    fs::write(host.state(), sealed(&json)).unwrap();
    host.append("a.log.1", numbered(0..40));
    host.follow_until(&["--from-end", "*.log"], 20);
    assert_eq!(host.text(), numbered(20..40));
}

#[test]
fn a_state_of_a_later_version_is_refused_and_left_as_it_is() {
    let host = Host::new();
    let state = sealed(r#"{"version":2}"#);
    fs::create_dir(host.state().parent().unwrap()).unwrap();
    fs::write(host.state(), &state).unwrap();
    let ran = run(&mut host.command(&["a.log"]), "");
    assert!(ran.status == 1 && ran.err.contains("needs a newer mlog"), "{ran:?}");
    assert_eq!(fs::read_to_string(host.state()).unwrap(), state);
}
