//! A real logrotate, a busy writer, an outage, and kills at random.
//!
//! `FOLLOW_SECONDS` sets how long the writer goes on, and `--nocapture` shows the counts.

use super::*;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Instant;

const LINES_A_SECOND: usize = 5000;

/// Writes line by line. Like a daemon, it opens its log again only some time after a rotation.
fn write(host: &Host, seconds: usize) -> usize {
    let (start, mut log) = (Instant::now(), host.open("a.log"));
    for n in 0..seconds * LINES_A_SECOND {
        sleep(
            (Duration::from_secs(1) * n as u32 / LINES_A_SECOND as u32)
                .saturating_sub(start.elapsed()),
        );
        log.write_all(numbered(n..n + 1).as_bytes()).unwrap();
        if n % (LINES_A_SECOND / 3) == 0 {
            log = host.open("a.log");
        }
    }
    seconds * LINES_A_SECOND
}

fn rotate(host: &Host, mode: &str) {
    let settings = host.root.path().join("logrotate.conf");
    let text = format!("{:?} {{\n{mode}\nrotate 1000\nmissingok\n}}\n", host.path("a.log"));
    fs::write(&settings, text).unwrap();
    let mut logrotate = Command::new("/usr/sbin/logrotate");
    logrotate.arg("--force").arg("--state").arg(host.root.path().join("logrotate.state"));
    assert!(logrotate.arg(settings).status().unwrap().success());
}

fn number(line: &str) -> Option<usize> {
    line.get(..8)?.parse().ok().filter(|&n| numbered(n..n + 1).trim_end() == line)
}

fn on_disk(host: &Host) -> BTreeSet<usize> {
    let mut cat = Command::new("sh");
    let text = cat.args(["-c", "gzip -dcf a.log*"]).current_dir(host.path("")).output().unwrap();
    String::from_utf8_lossy(&text.stdout).lines().filter_map(number).collect()
}

fn survives(mode: &str) {
    let seconds = std::env::var("FOLLOW_SECONDS").map_or(10, |text| text.parse().unwrap());
    let (host, is_away) = (Host::new(), Arc::new(AtomicBool::new(false)));
    // How often each line has arrived.
    let arrivals = Arc::new(Mutex::new(vec![0; seconds * LINES_A_SECOND + 1]));
    let (rule_is_away, rule_arrivals) = (is_away.clone(), arrivals.clone());
    host.backend.keep_history(false);
    host.backend.set_rule(move |request| {
        if rule_is_away.load(Relaxed) {
            return Action::status(503);
        }
        let bodies = request.events.iter().filter_map(|event| event["body"].as_str());
        bodies.filter_map(number).for_each(|n| rule_arrivals.lock().unwrap()[n] += 1);
        Action::Accept
    });
    let mut command = host.command(&["a.log"]);
    command.env_remove("MASTER_LOG_FLUSH_INTERVAL_SECONDS").stderr(Stdio::inherit());
    host.append("a.log", "");
    let mut following = Following::start(&mut command);
    host.wait_until_seen("a.log");

    let (mut random, mut kills, mut rotations) = (fastrand::Rng::with_seed(27), 0, 0);
    let (start, is_writing) = (Instant::now(), AtomicBool::new(true));
    let (written, following) = std::thread::scope(|scope| {
        let writer = scope.spawn(|| write(&host, seconds));
        scope.spawn(|| {
            while is_writing.load(Relaxed) {
                sleep(Duration::from_millis(1300));
                rotate(&host, mode);
                rotations += 1;
                let share = start.elapsed().as_secs_f64() / seconds as f64;
                is_away.store((0.3..0.6).contains(&share), Relaxed);
            }
        });
        while !writer.is_finished() {
            sleep(Duration::from_millis(random.u64(..4000)));
            following.kill();
            kills += 1;
            sleep(Duration::from_millis(random.u64(..2000)));
            following = Following::start(&mut command);
        }
        is_writing.store(false, Relaxed);
        (writer.join().unwrap(), following)
    });
    is_away.store(false, Relaxed);

    let kept = on_disk(&host);
    let has_arrived = |n: usize| arrivals.lock().unwrap()[n] > 0;
    let mut missing = Vec::from_iter(kept.iter().copied().chain([written]));
    host.append("a.log", numbered(written..written + 1));
    let mut progress_at = Instant::now();
    while !missing.is_empty() {
        sleep(Duration::from_millis(200));
        let before = missing.len();
        missing.retain(|&n| !has_arrived(n));
        if missing.len() < before {
            progress_at = Instant::now();
        }
        assert!(progress_at.elapsed() < LONG, "{} are lost, from {}", missing.len(), missing[0]);
    }
    following.stop();
    let arrivals = &arrivals.lock().unwrap()[..written];
    let count = arrivals.iter().filter(|&&times| times > 0).count();
    let repeats = arrivals.iter().sum::<usize>() - count;
    println!(
        "{mode:?}: {written} written, {} on disk, {count} arrived, {repeats} repeats; \
         {rotations} rotations, {kills} kills",
        kept.len()
    );
    assert!(mode.contains("copytruncate") || count == written);
    // A kill can repeat a whole queue. Without checkpoints, each would repeat all so far.
    assert!(repeats < written);
}

#[test]
#[ignore = "needs logrotate"]
fn no_line_is_lost_to_rotation_by_rename() {
    survives("create\ncompress\ndelaycompress");
}

#[test]
#[ignore = "needs logrotate"]
fn no_line_is_lost_but_those_that_copytruncate_loses() {
    survives("copytruncate\ncompress");
}
