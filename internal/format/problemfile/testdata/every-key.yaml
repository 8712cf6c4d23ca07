# Every key of the format.
version: 1
budget: 8GiB
max_moves: 4
min_gain: 0.05
noise: 0.1
scope: rules
sharing: Equal
exact_names: true
spare_hosts: 2
n_plus_one_zones: true
hosts:
  - {name: h1, cpu: 8, memory: 64GiB, zone: east, speed: 1.5}
  - {name: h2, cpu: 4, memory: 32GB, state: draining}
vms:
  - {name: web, cpu: 1.5, memory: 4096, host: h1, pinned: true, apart: front}
  - name: café
    cpu: 2
    memory: 8g
    job: shop
    apart: [db, disk]
    together: pair
    allowed: [h1, h2]
    avoid: h2
    priority: 2
    guarantee: 0.5
    move_cost: 12GiB
    apart_zones: pg
    soft_apart: [web, cache]
    soft_apart_zones: dns
    class: service
    weight: 4
    prefer: [h1]
    expendable: true
    vcpus: 4
    memory_min: 2GiB
