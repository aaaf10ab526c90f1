"""Requests that are outside the reader's list, each close to one that is on it."""

REFUSED = [
    line.split(" ")
    for line in """
        sh -c id
        /bin/cat /dev/sda
        /tmp/smartctl --scan
        smartctl
        smartctl --scan-open
        smartctl --scan --json --json
        smartctl -x
        smartctl -x /etc/shadow
        smartctl -x /dev/mem
        smartctl -x /dev/shm/sda
        smartctl -x /dev/sda/../mem
        smartctl -x /dev/sda /dev/sdb
        smartctl -x -B /etc/shadow /dev/sda
        smartctl -x -s off /dev/sda
        smartctl -x -n never /dev/sda
        smartctl -x -d jmb39x,0,force /dev/sda
        smartctl -x -d usbcypress,0x24 /dev/sda
        smartctl -x -d areca,1/2 /dev/sda
        smartctl -x -d sat+usbcypress,4 /dev/sda
        smartctl -x -d megaraid,-1 /dev/sda
        smartctl -i -H -A -l scterc,0,0 /dev/sda
        smartctl -t vendor,0x40 /dev/sda
        smartctl -t long -C /dev/sda
        nvme format /dev/nvme0
        nvme id-ctrl /dev/sda --raw-binary
        nvme get-log /dev/nvme0 --log-id=0x7 --log-len=512 --raw-binary
        nvme get-log /dev/nvme0 --log-id=0xc0 --log-len=99999999 --raw-binary
        zpool destroy tank
        zpool status -c smart
        zpool status -P -p ../tank
        dmsetup table --showkeys
        dmsetup remove_all
        lvs --readonly
        storcli /c0/vall delete
        storcli /c0/e1/sall start locate
        storcli /c0/e1/s1 start initialization
        ledctl --log=/dev/null -x failure=/dev/sda
        ledctl --log=/dev/null -x locate=/etc/shadow
        led /sys/bus/pci/slots/1/power off
        led /sys/class/enclosure/../../locate on
        led /sys/bus/pci/slots/1/attention 2
        ledctl --log=/etc/shadow -x locate=/dev/sda
        btrfs-scrubs /../../../../../../../../etc/shadow
        lvm-volumes
        lvm-volumes /etc/shadow
        lvm-volumes /dev/null
        btrfs-ids /dev/../etc/shadow
        read-config /tmp/config.yaml
        survivor -1
    """.replace("\n        ", "\n")
    .strip()
    .splitlines()
]
