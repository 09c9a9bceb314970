summary: A LAN's feed reaches containers on Docker's bridges, and theirs reach the LAN

steps:
  - name: The LAN's router is ready
    wait:
      - df: {rp: 10.255.0.1, winners: router:eth1}
      - df: {rp: 2001:db8:ff::1, winners: router:eth1}

  - name: c1 joins, and its host asks the LAN's router as any host would
    join: {hosts: [c1, feed], group: 239.1.1.1}
    wait:
      - entry: {at: router, group: 239.1.1.1, out: [eth1, eth2]}
      - entry: {at: server, group: 239.1.1.1, out: [docker0, eth1]}
  - name: Likewise in IPv6
    join: {hosts: [c1, feed], group: ff05::1:1}
    wait:
      - entry: {at: router, group: ff05::1:1, out: [eth1, eth2]}
      - entry: {at: server, group: ff05::1:1, out: [docker0, eth1]}

  - name: The feed goes in, and c2's packets reach both its neighbour and the feed's network
    send: {from: [feed, c2], group: &both [239.1.1.1, ff05::1:1]}

  - exec: {node: server, command: ip link add br-later type bridge}
  - exec: {node: server, command: ip address add 172.18.0.1/16 dev br-later}
  - exec: {node: server, command: ip -6 address add fd00:18::1/64 dev br-later nodad}
  - exec: {node: server, command: ip link set eth4 master br-later}
  - exec: {node: server, command: ip link set br-later up}
  - name: A network that is made later is served with no reload
    join: {hosts: c3, group: 239.1.1.1}
    wait:
      - entry: {at: server, group: 239.1.1.1, out: [br-later, docker0, eth1]}
  - join: {hosts: c3, group: ff05::1:1}
    wait:
      - entry: {at: server, group: ff05::1:1, out: [br-later, docker0, eth1]}

  - name: Packets pass between the two networks and the LAN
    send: {from: [feed, c1, c3], group: *both}

  - name: The last container leaves, and so does its host
    leave: {hosts: [c1, c3], group: 239.1.1.1}
    wait:
      - entry: {at: router, group: 239.1.1.1, out: eth1}
  - send: {from: feed, group: 239.1.1.1, to: []}
    expect:
      - silence: {link: server:eth1, group: 239.1.1.1}
