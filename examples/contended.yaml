# One host whose VMs need more CPU than it has, for docs/sharing.md.
hosts:
  - {name: h1, cpu: 4, memory: 32GiB}
vms:
  - {name: web, cpu: 0.5, memory: 2GiB, host: h1}
  - {name: render, cpu: 1, memory: 4GiB, host: h1}
  - {name: db, cpu: 2, memory: 8GiB, host: h1}
  - {name: build, cpu: 3.8, memory: 4GiB, host: h1}
