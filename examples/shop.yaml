# The cluster of most examples in the manual: vcsched dev --problem examples/shop.yaml
hosts:
  - {name: h1, cpu: 4, memory: 32GiB}
  - {name: h2, cpu: 4, memory: 32GiB}
  - {name: h3, cpu: 4, memory: 32GiB}
vms:
  - {name: web, cpu: 0.5, memory: 1GiB, host: h1}
  - {name: db1, cpu: 1, memory: 2GiB, host: h1}
  - {name: db2, cpu: 1.5, memory: 4GiB, host: h1}
  - {name: build, cpu: 3, memory: 4GiB, host: h2}
