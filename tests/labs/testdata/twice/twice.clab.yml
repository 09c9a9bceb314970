# Two routers that disagree on the RP both forward from one LAN to the other.
name: twice
topology:
  defaults: {kind: linux, network-mode: none, image: phloem-host}
  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml"]}
    h1:
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set eth1 master br0
        - ip link set eth2 master br0
        - ip link set br0 up
        - ip address add 10.1.0.10/24 dev br0
    h2:
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set eth1 master br0
        - ip link set eth2 master br0
        - ip link set br0 up
        - ip address add 10.2.0.10/24 dev br0
  links:
    - endpoints: ["r1:eth1", "h1:eth1"]
    - endpoints: ["r2:eth1", "h1:eth2"]
    - endpoints: ["r1:eth2", "h2:eth1"]
    - endpoints: ["r2:eth2", "h2:eth2"]
