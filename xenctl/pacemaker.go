package xenctl

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

const maxCIB = 64 << 20

// pacemakerResource is a primitive, or a template for some, in Pacemaker's configuration.
type pacemakerResource struct {
	ID       string `xml:"id,attr"`
	Type     string `xml:"type,attr"`
	Template string `xml:"template,attr"`
	Sets     []struct {
		Ref   string `xml:"id-ref,attr"`
		Pairs []struct {
			Ref   string `xml:"id-ref,attr"`
			Name  string `xml:"name,attr"`
			Value string `xml:"value,attr"`
		} `xml:"nvpair"`
	} `xml:"instance_attributes"`
}

// pacemakerGuests returns the names of the guests that Pacemaker starts, on which it leaves no mark.
// It reads the configuration on disk, since a Pacemaker that is stopped starts its guests when it comes back.
func pacemakerGuests(root string) ([]string, error) {
	cib, err := os.Open(filepath.Join(root, "var/lib/pacemaker/cib/cib.xml"))
	if errors.Is(err, fs.ErrNotExist) && !runsPacemaker(root) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer cib.Close()
	primitives, templates, err := readResources(io.LimitReader(cib, maxCIB))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", cib.Name(), err)
	}
	var names []string
	for _, primitive := range primitives {
		template := templates[primitive.Template]
		if agent := cmp.Or(primitive.Type, template.Type); agent != "Xen" && agent != "VirtualDomain" {
			continue
		}
		// The resource agent takes the first name that it finds of these three. Rules can give a parameter several values, so all count.
		names = append(names, primitive.ID)
		for _, set := range append(primitive.Sets, template.Sets...) {
			for _, pair := range set.Pairs {
				switch set.Ref += pair.Ref; pair.Name {
				case "name":
					names = append(names, pair.Value)
				case "xmfile":
					names = with(names, readSettings(filepath.Join(root, pair.Value))["name"])
				case "config":
					var domain struct {
						Name string `xml:"name"`
					}
					text, err := os.ReadFile(filepath.Join(root, pair.Value))
					if err = cmp.Or(err, xml.Unmarshal(text, &domain)); err != nil {
						return nil, fmt.Errorf("the resource %s: %w", primitive.ID, err)
					}
					names = with(names, domain.Name)
				}
			}
			if set.Ref != "" {
				return nil, fmt.Errorf("the resource %s takes its parameters from elsewhere", primitive.ID)
			}
		}
	}
	return names, nil
}

func readResources(cib io.Reader) (primitives []pacemakerResource, templates map[string]pacemakerResource, _ error) {
	templates = map[string]pacemakerResource{}
	for elements, whole := xml.NewDecoder(cib), false; ; {
		token, err := elements.Token()
		if errors.Is(err, io.EOF) && whole {
			return primitives, templates, nil
		} else if err != nil {
			return nil, nil, err
		}
		start, _ := token.(xml.StartElement)
		whole = whole || start.Name.Local == "cib"
		if start.Name.Local != "primitive" && start.Name.Local != "template" {
			continue
		}
		var resource pacemakerResource
		if err := elements.DecodeElement(&resource, &start); err != nil {
			return nil, nil, err
		}
		if start.Name.Local == "template" {
			templates[resource.ID] = resource
		} else {
			primitives = append(primitives, resource)
		}
	}
}

// runsPacemaker also finds a remote node, which has no configuration of its own.
func runsPacemaker(root string) bool {
	commands, _ := filepath.Glob(filepath.Join(root, "proc/[0-9]*/comm"))
	for _, command := range commands {
		switch firstLine(command) {
		case "pacemakerd", "pacemaker-remot", "pacemaker_remot": // Linux keeps 15 bytes of a name
			return true
		}
	}
	return false
}
