# vcsched's configuration for this host. Nothing here needs changing after
# "vcsched init" or "vcsched join". The mode, the budget and the cluster's other
# settings are not here: see "vcsched settings".
#
# Restart vcsched-agent or vcsched-controller after a change. An unknown key is an error.

# Keys and state. Removing the package keeps them.
data_dir: /var/lib/vcsched

# debug, info, warn or error; text or json.
#log_level: info
#log_format: text

# More places to look for a controller, if all the remembered ones have moved.
#controllers: [10.0.0.11, 10.0.0.12]

#controller:
#  # Where others reach it, if not where it joined. Gossip takes the next port.
#  address: 10.0.0.11:7470
#  # The IP to bind, if it is not the address's.
#  listen: 0.0.0.0
#  election_timeout: 500ms
#  # Switches a host off, and exits 0 only once it is off. No shell runs it, and
#  # the host's name is added as the last argument.
#  fence_command: [/usr/local/sbin/power-off, --wait]
#  # A file for each host, with its fence agent and that agent's options.
#  bmc_dir: /etc/vcsched/bmc
#  fence_timeout: 1m
#  maintenance_command: [/usr/local/sbin/patch-and-reboot]
#  maintenance_timeout: 1h
#  # Programs that "vcsched set algorithm=mine" may choose. They never run as root.
#  algorithms: [/usr/local/lib/vcsched/mine.py]
#  algorithm_user: nobody
#  algorithm_timeout: 10s
#  # Where the leader sends alerts. Set them alike on every controller, and run
#  # "vcsched alert test". If a URL holds a secret, chmod 600 this file.
#  alertmanager: [http://10.0.0.5:9093]
#  alert_webhook: https://hooks.example.org/vcsched
#  alert_command: [/usr/sbin/sendmail, ops@example.org]

#agent:
#  address: 10.0.0.11:7472
#  listen: 0.0.0.0
#  # Take migration streams on a separate network.
#  migration_address: 192.168.100.11:7474
#  # auto uses hypercalls where it knows Xen's interface, and xl elsewhere.
#  backend: auto
#  xl: /usr/sbin/xl
#  report_interval: 2s
#  sample_period: 25ms
