summary: Core based trees across a LAN, with a sender that is no member and a parent that dies

steps:
  # A router has an entry for its hosts' group only once it is their link's DR.
  - name: h2 joins 239.1.1.1, and left, alone on the LAN, is its DR
    join: {hosts: h2, group: 239.1.1.1}
    wait:
      - entry: {at: left, group: 239.1.1.1, mode: cbt, out: [eth1, eth2]}

  - name: right comes to the LAN
    exec: {node: lan, command: ip link set eth2 up}

  - name: leaf comes to the LAN
    exec: {node: lan, command: ip link set eth3 up}
    wait:
      - neighbors: {at: leaf, count: 2}

  - name: h4 joins another group, which shows that edge is its DR
    join: {hosts: h4, group: 239.4.4.4}
    wait:
      - entry: {at: edge, group: 239.4.4.4, out: [eth1, eth2]}

  - name: h1 and h3 join, and the DR takes leaf's join although leaf's route is through right
    join: {hosts: [h1, h3], group: 239.1.1.1}
    wait:
      - entry: {at: leaf, group: 239.1.1.1, out: [eth1, eth2]}
      - entry: {at: core, group: 239.1.1.1, out: [eth1, eth4]}
      - no-entry: {at: [right, edge], group: 239.1.1.1}

  - name: The members send to each other along one tree
    send: {from: [h1, h2, h3], group: 239.1.1.1, to: [h1, h2, h3], count: 20}
    expect:
      - silence: {link: right:eth1}
      - silence: {link: edge:eth1}

  - name: h2 leaves, so only leaf's join can keep the LAN on the tree
    leave: {hosts: h2, group: 239.1.1.1}

  - name: h4 is no member, so edge tunnels its full-size packets to the core
    send: {from: h4, group: 239.1.1.1, to: [h1, h3], count: 20, size: 9472}
    expect:
      - silence: {link: edge:eth1}
      - no-entry: {at: edge, group: 239.1.1.1}

  - name: The parent dies without a word, under traffic
    send:
      from: [h1, h3]
      group: 239.1.1.1
      to: [h1, h3]
      count: 10
      rate: 50
      allow:
        lost: 400
        reason: leaf gives its parent up after 5s of echoes, and the election and the join may take 3s more
      during:
        - name: left is killed, and the tree grows back through right
          kill: left
          wait:
            - entry: {at: right, group: 239.1.1.1, out: [eth1, eth2]}
            - entry: {at: leaf, group: 239.1.1.1, out: [eth1, eth2]}
            - entry: {at: core, group: 239.1.1.1, out: [eth2, eth4]}

  - name: The new branch carries members' and non-members' packets
    send: {from: [h1, h3, h4], group: 239.1.1.1, to: [h1, h3], count: 20}
