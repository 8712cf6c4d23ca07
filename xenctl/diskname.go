package xenctl

import (
	"path"
	"regexp"
	"strings"
)

// Name is equal for disks whose specifications name the same storage, in whatever syntax. It is
// a path, or KIND:NAME like "drbd:r0", "iscsi:IQN/LUN", "nbd:HOST:PORT/EXPORT" or "rbd:POOL/IMAGE".
// It holds no secret. It cannot see through links, but for those that udev and LVM always make.
func (d Disk) Name() string {
	id := ShowTarget(d.Target, d.Script)
	kind := strings.TrimPrefix(path.Base(d.Script), "block-")
	if d.Script != "" && (!path.IsAbs(id) || strings.HasPrefix(id, "//") && (kind == "iscsi" || kind == "nbd")) {
		id = kind + ":" + id // xl takes the prefix of "nbd://..." for a script
	}
	id = StorageName(id)
	if !isDom0(d.Backend) {
		id += " in " + d.Backend
	}
	return id
}

const nbdPort = "10809"

// spellings rewrite the ways to name storage into one. The first that matches is used.
var spellings = []struct {
	pattern *regexp.Regexp
	id      string
}{
	{regexp.MustCompile(`^(?:/dev/drbd/by-res/|drbd:)([^/]+)(?:/0|(/\d+))?$`), "drbd:$1$2"},
	{regexp.MustCompile(`^(?:/dev/rbd/|rbd:)([^:]+/[^:]+).*`), "rbd:$1"},
	{regexp.MustCompile(`^/dev/disk/by-path/.*-iscsi-(.+)-lun-(\d+)$`), "iscsi:$1/$2"},
	{regexp.MustCompile(`^iscsi://[^/]*/([^/]+)/(\d+).*`), "iscsi:$1/$2"},
	{regexp.MustCompile(`^iscsi:(?:.*,)?iqn=([^,]+).*`), "iscsi:$1/0"},
	{regexp.MustCompile(`^nbd(?:\+tcp)?://([^/:]+|\[[^/]+\])(?:(/[^?]+)|/)?$`), "nbd:$1:" + nbdPort + "$2"},
	{regexp.MustCompile(`^nbd(?:\+tcp)?://([^/]+)(?:(/[^?]+)|/)?$`), "nbd:$1$2"},
	{regexp.MustCompile(`^nbd:(\S+):exportname=(.+)`), "nbd:$1/$2"},
	{regexp.MustCompile(`^e?nbd:(\S+) +(\d+)$`), "nbd:$1:$2"},
	{regexp.MustCompile(`^(?:nfs|gluster(?:\+tcp)?)://([^/:]+)[^/]*(/[^?]*).*`), "$1:$2"},
}

// mapped is the device mapper's name of a logical volume, in which a dash of either part is doubled.
var mapped = regexp.MustCompile(`^/dev/mapper/((?:[^-/]|--)+)-((?:[^-/]|--)+)$`)

// StorageName is the Name of a path, or of KIND:TARGET, where the kind is a protocol or a hotplug script.
func StorageName(name string) string {
	name = strings.TrimPrefix(name, "block-")
	if path.IsAbs(name) {
		name = path.Clean(name)
		if !strings.HasPrefix(name, "/dev/") {
			return name
		}
	}
	if part := mapped.FindStringSubmatch(name); part != nil {
		return strings.ReplaceAll("/dev/"+part[1]+"/"+part[2], "--", "-")
	}
	for _, spelling := range spellings {
		if spelling.pattern.MatchString(name) {
			return spelling.pattern.ReplaceAllString(name, spelling.id)
		}
	}
	return name
}
