# A shop of 60 VMs on two racks. Its VMs' configs are in a folder beside this file.
settings: {mode: full, n_plus_one: true, shared_disks: /srv/vm}
hosts:
  - {match: "rack1-*", zone: rack1}
  - {match: "rack2-*", zone: rack2}
  - {match: "rack?-1", tags: [ssd], reserved_memory: 4GiB}
vms:
  - {match: "*", restart: true, config: "configs/{name}.cfg"}
  - {match: ["db-*", "dns-*", "web-*"], class: service}
  - {match: "dns-*", apart_zones: dns, restart_order: 1}
  - {match: "db-*", apart: db, prefer: ["tag:ssd"], priority: 2, restart_order: 2}
  - {match: "web-*", soft_apart: web, restart_order: 3}
  - {match: ["shop", "shop-cache"], together: shop}
  - {match: ["ci-*", "test-*"], tags: [scratch]}
  - {tag: scratch, class: batch, priority: 0.5, restart: false, expendable: true}
  - {match: gpu, pinned: true, restart: false, maintenance: stop}
windows:
  - {days: mon-fri, from: "08:00", to: "18:00", timezone: Europe/Berlin, balance: false}
