name: vxlan-fabric

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]
    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.
    sysctls: {net.ipv4.ip_forward: 1, net.ipv6.conf.all.disable_ipv6: 0, net.ipv6.conf.all.forwarding: 1}

  groups:
    # The router's own image has no ip that can make a VXLAN link.
    leaf: {image: phloem-host, cmd: phloem run, labels: {phloem.role: phloem}}

  nodes:
    spine1: {image: phloem, binds: ["spine1.yml:/etc/phloem/phloem.yml:ro"]}
    spine2: {image: phloem, binds: ["spine2.yml:/etc/phloem/phloem.yml:ro"]}
    leaf1:
      group: leaf
      binds: ["leaf1.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip address add 10.0.0.11/32 dev lo
        - ip -6 address add 2001:db8::11/128 dev lo
        - ip link add vx10 type vxlan id 10 group 239.1.0.10 dev lo local 10.0.0.11 dstport 4789 ttl 16
        - ip link add br10 type bridge mcast_snooping 0
        - ip link set vx10 master br10 up
        - ip link set eth3 master br10
        - ip link set br10 up
        - ip link add vx20 type vxlan id 20 group ff05::20 dev lo local 2001:db8::11 dstport 4789 ttl 16
        - ip link add br20 type bridge mcast_snooping 0
        - ip link set vx20 master br20 up
        - ip link set eth4 master br20
        - ip link set br20 up
    leaf2:
      group: leaf
      binds: ["leaf2.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip address add 10.0.0.12/32 dev lo
        - ip -6 address add 2001:db8::12/128 dev lo
        - ip link add vx10 type vxlan id 10 group 239.1.0.10 dev lo local 10.0.0.12 dstport 4789 ttl 16
        - ip link add br10 type bridge mcast_snooping 0
        - ip link set vx10 master br10 up
        - ip link set eth3 master br10
        - ip link set br10 up
        - ip link add vx20 type vxlan id 20 group ff05::20 dev lo local 2001:db8::12 dstport 4789 ttl 16
        - ip link add br20 type bridge mcast_snooping 0
        - ip link set vx20 master br20 up
        - ip link set eth4 master br20
        - ip link set br20 up
    leaf3:
      group: leaf
      binds: ["leaf3.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip address add 10.0.0.13/32 dev lo
        - ip -6 address add 2001:db8::13/128 dev lo
        - ip link add vx10 type vxlan id 10 group 239.1.0.10 dev lo local 10.0.0.13 dstport 4789 ttl 16
        - ip link add br10 type bridge mcast_snooping 0
        - ip link set vx10 master br10 up
        - ip link set eth3 master br10
        - ip link set br10 up
        - ip link add vx20 type vxlan id 20 group ff05::20 dev lo local 2001:db8::13 dstport 4789 ttl 16
        - ip link add br20 type bridge mcast_snooping 0
        - ip link set vx20 master br20 up
        - ip link set eth4 master br20
        - ip link set br20 up
    leaf4:
      group: leaf
      binds: ["leaf4.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip address add 10.0.0.14/32 dev lo
        - ip -6 address add 2001:db8::14/128 dev lo
        - ip link add vx10 type vxlan id 10 group 239.1.0.10 dev lo local 10.0.0.14 dstport 4789 ttl 16
        - ip link add br10 type bridge mcast_snooping 0
        - ip link set vx10 master br10 up
        - ip link set eth3 master br10
        - ip link set br10 up
        - ip link add vx20 type vxlan id 20 group ff05::20 dev lo local 2001:db8::14 dstport 4789 ttl 16
        - ip link add br20 type bridge mcast_snooping 0
        - ip link set vx20 master br20 up
        - ip link set eth4 master br20
        - ip link set br20 up
    t1:
      image: phloem-host
      exec: [ip address add 172.16.10.1/24 dev eth1, ip -6 address add fd00:20::1/64 dev eth2 nodad]
    t2:
      image: phloem-host
      exec: [ip address add 172.16.10.2/24 dev eth1, ip -6 address add fd00:20::2/64 dev eth2 nodad]
    t3:
      image: phloem-host
      exec: [ip address add 172.16.10.3/24 dev eth1, ip -6 address add fd00:20::3/64 dev eth2 nodad]
    t4:
      image: phloem-host
      exec: [ip address add 172.16.10.4/24 dev eth1, ip -6 address add fd00:20::4/64 dev eth2 nodad]

  links:
    - endpoints: ["spine1:eth1", "leaf1:eth1"]
    - endpoints: ["spine1:eth2", "leaf2:eth1"]
    - endpoints: ["spine1:eth3", "leaf3:eth1"]
    - endpoints: ["spine1:eth4", "leaf4:eth1"]
    - endpoints: ["spine2:eth1", "leaf1:eth2"]
    - endpoints: ["spine2:eth2", "leaf2:eth2"]
    - endpoints: ["spine2:eth3", "leaf3:eth2"]
    - endpoints: ["spine2:eth4", "leaf4:eth2"]
    - {endpoints: ["leaf1:eth3", "t1:eth1"], mtu: 1500}
    - {endpoints: ["leaf1:eth4", "t1:eth2"], mtu: 1500}
    - {endpoints: ["leaf2:eth3", "t2:eth1"], mtu: 1500}
    - {endpoints: ["leaf2:eth4", "t2:eth2"], mtu: 1500}
    - {endpoints: ["leaf3:eth3", "t3:eth1"], mtu: 1500}
    - {endpoints: ["leaf3:eth4", "t3:eth2"], mtu: 1500}
    - {endpoints: ["leaf4:eth3", "t4:eth1"], mtu: 1500}
    - {endpoints: ["leaf4:eth4", "t4:eth2"], mtu: 1500}
