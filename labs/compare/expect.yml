summary: One network and one workload under every mode, and what each costs
compare: true

# Every part measures these three sends. Its waits say when that mode's trees are complete.
x-first: &first {from: h1, count: 1}
x-others: &others {from: [h2, h3, h4, h5], count: 1}
x-all: &all {from: [h1, h2, h3, h4, h5], count: 20}

steps:
  - name: The routers meet, and elect forwarders
    wait:
      - neighbors: {at: r6, count: 1}
      - neighbors: {at: [r1, r4, r5], count: 2}
      - neighbors: {at: [rp, r2, r3], count: 3}
      - df:
          rp: 10.255.0.9
          winners: [rp:eth1, rp:eth2, rp:eth3, r1:eth2, r4:eth2, r5:eth2, r3:eth2, r3:eth4,
                    r1:eth3, r2:eth3, r3:eth3, r4:eth3, r5:eth3]

  - part: bidir
    name: h1 to h4 join
    join: {hosts: [h1, h2, h3, h4], group: 239.1.0.1}
    wait:
      - entry: {at: rp, group: 239.1.0.1, out: [eth1, eth2]}
      - entry: {at: [r1, r4], group: 239.1.0.1, out: [eth1, eth2, eth3]}
  - part: bidir
    name: The first packet of h1
    send: {<<: *first, group: 239.1.0.1}
  - part: bidir
    name: The first packet of each other host
    send: {<<: *others, group: 239.1.0.1}
  - part: bidir
    name: All send
    send: {<<: *all, group: 239.1.0.1}

  - part: bidir-ump
    name: h1 to h4 join
    join: {hosts: [h1, h2, h3, h4], group: 239.2.0.1}
    wait:
      - entry: {at: rp, group: 239.2.0.1, out: [eth1, eth2]}
      - entry: {at: [r1, r4], group: 239.2.0.1, out: [eth1, eth2, eth3]}
  - part: bidir-ump
    name: The first packet of h1
    send: {<<: *first, group: 239.2.0.1}
  - part: bidir-ump
    name: The first packet of each other host
    send: {<<: *others, group: 239.2.0.1}
  - part: bidir-ump
    name: All send
    send: {<<: *all, group: 239.2.0.1}

  - part: sparse
    name: h1 to h4 join
    join: {hosts: [h1, h2, h3, h4], group: 239.3.0.1}
    wait:
      - entry: {at: rp, group: 239.3.0.1, out: [eth1, eth2]}
      - entry: {at: [r1, r4], group: 239.3.0.1, out: [eth2, eth3]}
  - part: sparse
    name: The first packet of h1
    send: {<<: *first, group: 239.3.0.1}
  - part: sparse
    name: The first packet of each other host
    send: {<<: *others, group: 239.3.0.1}
  - part: sparse
    name: All send until the trees have settled
    send:
      <<: *all
      group: 239.3.0.1
      during:
        - wait:
            - entry: {at: rp, group: 239.3.0.1, source: h1, out: eth2, tree: source}
            - entry: {at: r1, group: 239.3.0.1, source: h1, out: [eth1, eth2], tree: source}
            - entry: {at: r2, group: 239.3.0.1, source: h1, out: [eth2, eth3], tree: source}
            - entry: {at: [r3, r4], group: 239.3.0.1, source: h1, out: eth3, tree: source}
            - entry: {at: r1, group: 239.3.0.1, source: h1, register: prune}
            - entry: {at: [r1, r4], group: 239.3.0.1, source: h2, out: eth3, tree: source}
            - entry: {at: r2, group: 239.3.0.1, source: h2, out: [eth1, eth2], tree: source}
            - entry: {at: r3, group: 239.3.0.1, source: h2, out: [eth1, eth3], tree: source}
            - entry: {at: rp, group: 239.3.0.1, source: h2, out: []}
            - entry: {at: r2, group: 239.3.0.1, source: h2, register: prune}
            - entry: {at: [r1, r4], group: 239.3.0.1, source: h3, out: eth3, tree: source}
            - entry: {at: r2, group: 239.3.0.1, source: h3, out: [eth1, eth3], tree: source}
            - entry: {at: r3, group: 239.3.0.1, source: h3, out: [eth1, eth2], tree: source}
            - entry: {at: rp, group: 239.3.0.1, source: h3, out: []}
            - entry: {at: r3, group: 239.3.0.1, source: h3, register: prune}
            - entry: {at: rp, group: 239.3.0.1, source: h4, out: eth1, tree: source}
            - entry: {at: [r1, r2], group: 239.3.0.1, source: h4, out: eth3, tree: source}
            - entry: {at: r3, group: 239.3.0.1, source: h4, out: [eth2, eth3], tree: source}
            - entry: {at: r4, group: 239.3.0.1, source: h4, out: [eth1, eth2], tree: source}
            - entry: {at: r4, group: 239.3.0.1, source: h4, register: prune}
            - entry: {at: rp, group: 239.3.0.1, source: h5, out: [eth1, eth2], tree: source}
            - entry: {at: [r1, r4], group: 239.3.0.1, source: h5, out: [eth2, eth3], tree: source}
            - entry: {at: [r2, r3], group: 239.3.0.1, source: h5, out: eth3, tree: source}
            - entry: {at: r5, group: 239.3.0.1, source: h5, out: eth1, tree: source}
            - entry: {at: r5, group: 239.3.0.1, source: h5, register: prune}
  - part: sparse
    name: All send
    send: {<<: *all, group: 239.3.0.1}

  - part: ssm
    name: The members join the source h1
    join: {hosts: [h2, h3, h4], group: 239.4.0.1, source: h1}
    wait:
      - entry: {at: r1, group: 239.4.0.1, source: h1, out: [eth1, eth2]}
      - entry: {at: r2, group: 239.4.0.1, source: h1, out: [eth2, eth3]}
  - part: ssm
    name: The first packet of h1
    send: {<<: *first, group: 239.4.0.1}
  - part: ssm
    name: The members join the source h2
    join: {hosts: [h1, h3, h4], group: 239.4.0.1, source: h2}
    wait:
      - entry: {at: r2, group: 239.4.0.1, source: h2, out: [eth1, eth2]}
      - entry: {at: r3, group: 239.4.0.1, source: h2, out: [eth1, eth3]}
  - part: ssm
    name: The members join the source h3
    join: {hosts: [h1, h2, h4], group: 239.4.0.1, source: h3}
    wait:
      - entry: {at: r2, group: 239.4.0.1, source: h3, out: [eth1, eth3]}
      - entry: {at: r3, group: 239.4.0.1, source: h3, out: [eth1, eth2]}
  - part: ssm
    name: The members join the source h4
    join: {hosts: [h1, h2, h3], group: 239.4.0.1, source: h4}
    wait:
      - entry: {at: r3, group: 239.4.0.1, source: h4, out: [eth2, eth3]}
      - entry: {at: r4, group: 239.4.0.1, source: h4, out: [eth1, eth2]}
  - part: ssm
    name: The members join the source h5
    join: {hosts: [h1, h2, h3, h4], group: 239.4.0.1, source: h5}
    wait:
      - entry: {at: rp, group: 239.4.0.1, source: h5, out: [eth1, eth2]}
      - entry: {at: [r1, r4], group: 239.4.0.1, source: h5, out: [eth2, eth3]}
      - entry: {at: r5, group: 239.4.0.1, source: h5, out: eth1}
  - part: ssm
    name: The first packet of each other host
    send: {<<: *others, group: 239.4.0.1}
  - part: ssm
    name: All send
    send: {<<: *all, group: 239.4.0.1}

  - part: dense
    name: h1 to h4 join
    join: {hosts: [h1, h2, h3, h4], group: 239.5.0.1}
    wait:
      - member: {at: [r1, r2, r3, r4], interface: eth3, group: 239.5.0.1}
  - part: dense
    name: The first packet of h1
    send: {<<: *first, group: 239.5.0.1}
    wait:
      - entry: {at: r6, group: 239.5.0.1, source: h1}
  - part: dense
    name: The first packet of each other host
    send: {<<: *others, group: 239.5.0.1}
    wait:
      - entry: {at: r6, group: 239.5.0.1, source: h2}
      - entry: {at: r6, group: 239.5.0.1, source: h3}
      - entry: {at: r6, group: 239.5.0.1, source: h4}
      - entry: {at: r6, group: 239.5.0.1, source: h5}
  - part: dense
    name: All send until the trees have settled
    send:
      <<: *all
      group: 239.5.0.1
      during:
        - wait:
            - entry: {at: rp, group: 239.5.0.1, source: h1, out: eth2}
            - entry: {at: r1, group: 239.5.0.1, source: h1, out: [eth1, eth2]}
            - entry: {at: r2, group: 239.5.0.1, source: h1, out: [eth2, eth3]}
            - entry: {at: [r3, r4], group: 239.5.0.1, source: h1, out: eth3}
            - entry: {at: r5, group: 239.5.0.1, source: h1, out: []}
            - entry: {at: [r5, rp], group: 239.5.0.1, source: h2, out: []}
            - entry: {at: [r1, r4], group: 239.5.0.1, source: h2, out: eth3}
            - entry: {at: r2, group: 239.5.0.1, source: h2, out: [eth1, eth2]}
            - entry: {at: r3, group: 239.5.0.1, source: h2, out: [eth1, eth3]}
            - entry: {at: [r5, rp], group: 239.5.0.1, source: h3, out: []}
            - entry: {at: [r1, r4], group: 239.5.0.1, source: h3, out: eth3}
            - entry: {at: r2, group: 239.5.0.1, source: h3, out: [eth1, eth3]}
            - entry: {at: r3, group: 239.5.0.1, source: h3, out: [eth1, eth2]}
            - entry: {at: rp, group: 239.5.0.1, source: h4, out: eth1}
            - entry: {at: [r1, r2], group: 239.5.0.1, source: h4, out: eth3}
            - entry: {at: r3, group: 239.5.0.1, source: h4, out: [eth2, eth3]}
            - entry: {at: r4, group: 239.5.0.1, source: h4, out: [eth1, eth2]}
            - entry: {at: r5, group: 239.5.0.1, source: h4, out: []}
            - entry: {at: rp, group: 239.5.0.1, source: h5, out: [eth1, eth2]}
            - entry: {at: [r1, r4], group: 239.5.0.1, source: h5, out: [eth2, eth3]}
            - entry: {at: [r2, r3], group: 239.5.0.1, source: h5, out: eth3}
            - entry: {at: r5, group: 239.5.0.1, source: h5, out: eth1}
  - part: dense
    name: All send
    send: {<<: *all, group: 239.5.0.1}

  - part: cbt
    name: h1 to h4 join
    join: {hosts: [h1, h2, h3, h4], group: 239.6.0.1}
    wait:
      - entry: {at: rp, group: 239.6.0.1, out: [eth1, eth2]}
      - entry: {at: [r1, r4], group: 239.6.0.1, out: [eth1, eth2, eth3]}
  - part: cbt
    name: The first packet of h1
    send: {<<: *first, group: 239.6.0.1}
  - part: cbt
    name: The first packet of each other host
    send: {<<: *others, group: 239.6.0.1}
  - part: cbt
    name: All send
    send: {<<: *all, group: 239.6.0.1}

  - part: nimpim
    name: h1 to h4 join
    join: {hosts: [h1, h2, h3, h4], group: 239.7.0.1}
    wait:
      - entry: {at: rp, group: 239.7.0.1, out: [eth1, eth2]}
      - entry: {at: [r1, r4], group: 239.7.0.1, out: [eth2, eth3]}
  - part: nimpim
    name: The first packet of h1
    send: {<<: *first, group: 239.7.0.1}
  - part: nimpim
    name: The first packet of each other host
    send: {<<: *others, group: 239.7.0.1}
  - part: nimpim
    name: All send until the trees have settled
    send:
      <<: *all
      group: 239.7.0.1
      during:
        - wait:
            - entry: {at: rp, group: 239.7.0.1, source: h1, out: eth2, tree: source}
            - entry: {at: r1, group: 239.7.0.1, source: h1, out: [eth1, eth2], tree: source}
            - entry: {at: r2, group: 239.7.0.1, source: h1, out: [eth2, eth3], tree: source}
            - entry: {at: [r3, r4], group: 239.7.0.1, source: h1, out: eth3, tree: source}
            - entry: {at: r1, group: 239.7.0.1, source: h1, register: prune}
            - entry: {at: [r1, r4], group: 239.7.0.1, source: h2, out: eth3, tree: source}
            - entry: {at: r2, group: 239.7.0.1, source: h2, out: [eth1, eth2], tree: source}
            - entry: {at: r3, group: 239.7.0.1, source: h2, out: [eth1, eth3], tree: source}
            - entry: {at: rp, group: 239.7.0.1, source: h2, out: []}
            - entry: {at: r2, group: 239.7.0.1, source: h2, register: prune}
            - entry: {at: [r1, r4], group: 239.7.0.1, source: h3, out: eth3, tree: source}
            - entry: {at: r2, group: 239.7.0.1, source: h3, out: [eth1, eth3], tree: source}
            - entry: {at: r3, group: 239.7.0.1, source: h3, out: [eth1, eth2], tree: source}
            - entry: {at: rp, group: 239.7.0.1, source: h3, out: []}
            - entry: {at: r3, group: 239.7.0.1, source: h3, register: prune}
            - entry: {at: rp, group: 239.7.0.1, source: h4, out: eth1, tree: source}
            - entry: {at: [r1, r2], group: 239.7.0.1, source: h4, out: eth3, tree: source}
            - entry: {at: r3, group: 239.7.0.1, source: h4, out: [eth2, eth3], tree: source}
            - entry: {at: r4, group: 239.7.0.1, source: h4, out: [eth1, eth2], tree: source}
            - entry: {at: r4, group: 239.7.0.1, source: h4, register: prune}
            - entry: {at: r5, group: 239.7.0.1, source: h5, register: prune}
            - entry: {at: r5, group: 239.7.0.1, source: h5, out: [eth1, eth2]}
            - entry: {at: r2, group: 239.7.0.1, source: h5, tree: source, out: [eth1, eth2, eth3]}
            - entry: {at: rp, group: 239.7.0.1, source: h5, out: eth2}
            - entry: {at: [r1, r3, r4], group: 239.7.0.1, source: h5, tree: source, out: eth3}
  - part: nimpim
    name: All send
    send: {<<: *all, group: 239.7.0.1}
