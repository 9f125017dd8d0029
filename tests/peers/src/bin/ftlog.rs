use master_log_peers::{by_log_text, measure_sites, sites};

fn main() {
    let _guard = ftlog::builder().root(std::io::sink()).utc().try_init().unwrap();
    measure_sites(&sites!(by_log_text), || log::logger().flush());
}
