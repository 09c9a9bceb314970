summary: Linux's VTEPs flood over a bidirectional tree, and tenants ping through the loss of a spine

steps:
  - name: The VTEPs' groups make two trees, rooted at spine1
    wait: &rooted-at-spine1
      - bgp: {state: established}
      - entry: {at: &leaves [leaf1, leaf2, leaf3, leaf4], group: 239.1.0.10, upstream: eth1}
      - entry: {at: *leaves, group: ff05::20, upstream: eth1}
      - entry: {at: spine1, group: 239.1.0.10, out: &every-leaf [eth1, eth2, eth3, eth4]}
      - entry: {at: spine1, group: ff05::20, out: *every-leaf}
      - rpf: {address: 10.255.0.2, prefix: 10.255.0.0/30}
      - rpf: {address: 2001:db8:ff::2, prefix: 2001:db8:ff::/126}

  - name: The tenants join a group in VNI 10, which the underlay knows nothing of
    join: {hosts: &tenants [t1, t2, t3, t4], group: 239.200.0.1}
  - name: And one in VNI 20
    join: {hosts: *tenants, group: ff15::200}

  - name: All flood and ping, and spine1 has one entry for each group and each range
    send: &everyone {from: *tenants, group: &flooded [239.200.0.1, ff15::200], ping: true, rate: 50, size: 1452}
    expect:
      - entries: {at: spine1, count: 4}
      - no-entry: {at: spine2, group: 239.1.0.10}
      - no-entry: {at: spine2, group: ff05::20}
      - data: {link: leaf1:eth1, group: 239.1.0.10, by: leaf1}
      - data: {link: leaf1:eth1, group: ff05::20, by: leaf1}

  - name: Floods and pings go on while spine1 is lost
    send:
      from: *tenants
      group: *flooded
      ping: true
      rate: 25
      count: 10
      allow: {lost: 100, reason: BGP and the elections may take 4s over the four cuts}
      during:
        - name: leaf1 loses spine1, and its trees lead there through spine2 and another leaf
          exec: {node: spine1, command: ip link set eth1 down}
          wait:
            - entry: {at: leaf1, group: 239.1.0.10, upstream: eth2}
            - entry: {at: leaf1, group: ff05::20, upstream: eth2}
        - exec: {node: spine1, command: ip link set eth2 down}
        - exec: {node: spine1, command: ip link set eth3 down}
        - name: The last link goes, and the shorter prefixes make spine2 the root
          exec: {node: spine1, command: ip link set eth4 down}
          wait:
            - rpf: {at: &survivors [spine2, leaf1, leaf2, leaf3, leaf4], address: 10.255.0.2, prefix: 10.255.0.0/29}
            - rpf: {at: *survivors, address: 2001:db8:ff::2, prefix: 2001:db8:ff::/125}
            - entry: {at: spine2, group: 239.1.0.10, out: *every-leaf}
            - entry: {at: spine2, group: ff05::20, out: *every-leaf}

  - name: Nothing is lost through spine2, which now has those four entries
    send: *everyone
    expect:
      - entries: {at: spine2, count: 4}

  - exec: {node: spine1, command: ip link set eth1 up}
  - exec: {node: spine1, command: ip link set eth2 up}
  - exec: {node: spine1, command: ip link set eth3 up}
  - name: spine1 is back, and so are the trees
    exec: {node: spine1, command: ip link set eth4 up}
    wait: *rooted-at-spine1

  - name: Nothing is lost through spine1
    send: *everyone
