summary: The true shortest path where costs differ by direction, a policy, and repair

x-by-r2: &by-r2
  - data: {link: r4:eth1, by: r2, count: 100}
  - silence: {link: r4:eth2}
  - silence: {link: r3:eth1}
x-by-r3: &by-r3
  - data: {link: r4:eth2, by: r3, count: 100}
  - silence: {link: r4:eth1}
  - silence: {link: r2:eth1}

steps:
  - name: The routers find each other
    wait:
      - neighbors: {count: 2}
      - rpf: {at: r4, address: 10.1.0.10, interface: eth2}

  - name: h4 joins an SSM channel, and r4 follows its route toward the source
    join: {hosts: h4, group: 232.1.1.1, source: source}
    wait:
      - entry: {at: r1, group: 232.1.1.1, source: source, out: eth2}

  - name: ssm takes the reverse path, through r3, where data costs 45
    send: {from: source, group: 232.1.1.1, count: 100, rate: 1000}
    expect: *by-r3

  - name: h4 names the same source in a Nimpim group, and r4 follows the map
    join: {hosts: h4, group: 236.0.0.1, source: source}
    wait:
      - entry: {at: r1, group: 236.0.0.1, source: source, out: eth1}
      - entry: {at: r4, group: 236.0.0.1, source: source, upstream: eth1, out: eth3}

  - name: h4 joins a Nimpim group for every source, and r4 the shared tree at r3
    join: {hosts: h4, group: 236.1.1.1}
    wait:
      - entry: {at: r4, group: 236.1.1.1, mode: nimpim, upstream: eth2, out: eth3}

  - name: A new source is registered and moves to its own tree, and every packet arrives once
    send: {from: source, group: 236.1.1.1, count: 1000, rate: 1000}
    wait:
      - entry: {at: r4, group: 236.1.1.1, source: source, tree: source, upstream: eth1}
      - entry: {at: r1, group: 236.1.1.1, source: source, register: prune, out: eth1}
    expect:
      - messages: {link: r1:eth2, in-order: [{type: register}, {type: register-stop}]}
      - data: {link: r4:eth2, by: r3}

  - name: nimpim takes the forward path, through r2, where data costs 20
    send: {from: source, group: 236.1.1.1, count: 100, rate: 1000}
    expect: *by-r2

  - name: h4 joins a group for which r4's policy excludes r2
    join: {hosts: h4, group: 236.2.2.2}
    wait:
      - entry: {at: r4, group: 236.2.2.2, out: eth3}

  - name: Its source tree grows around r2
    send: {from: source, group: 236.2.2.2, count: 500, rate: 1000}
    wait:
      - entry: {at: [r3, r4], group: 236.2.2.2, source: source, tree: source}
      - entry: {at: r1, group: 236.2.2.2, source: source, register: prune, out: eth2}
    expect:
      - silence: {link: r2:eth1}
      - no-entry: {at: r2, group: 236.2.2.2}

  - name: That group's data goes through r3
    send: {from: source, group: 236.2.2.2, count: 100, rate: 1000}
    expect: *by-r3

  - name: The link from r1 to r2 fails mid-stream, and r4 learns of it from the map
    send:
      from: source
      group: 236.1.1.1
      rate: 100
      allow: {lost: 150, reason: "the kernel may take 1s to report a lost carrier, and the old branch is dead until the new one is accepted"}
      during:
        - exec: {node: r1, command: ip link set eth1 down}
          wait:
            - entry: {at: r4, group: 236.1.1.1, source: source, upstream: eth2}
            - entry: {at: r3, group: 236.1.1.1, source: source, tree: source, out: eth2}

  - name: The repaired tree runs through r3
    send: {from: source, group: 236.1.1.1, count: 100, rate: 1000}
    expect:
      - data: {link: r4:eth2, by: r3, count: 100}
      - silence: {link: r4:eth1}

  - name: The link returns, and so does the tree
    exec: {node: r1, command: ip link set eth1 up}
    wait:
      - entry: {at: r4, group: 236.1.1.1, source: source, upstream: eth1, out: eth3}
      - entry: {at: r2, group: 236.1.1.1, source: source, tree: source, out: eth2}
      - entry: {at: r1, group: 236.1.1.1, source: source, out: eth1}

  - name: Data goes through r2 again
    send: {from: source, group: 236.1.1.1, count: 100, rate: 1000}
    expect: *by-r2

  - name: h4 leaves, and the trees are pruned
    leave: {hosts: h4, group: 236.1.1.1}
    wait:
      - entry: {at: r1, group: 236.1.1.1, source: source, out: []}
      - entry: {at: r2, group: 236.1.1.1, source: source, out: []}
