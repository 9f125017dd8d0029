fn main() {
    master_log_peers::direct_events!(published);
}
