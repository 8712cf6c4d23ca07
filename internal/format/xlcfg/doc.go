// Package xlcfg reads xl.cfg(5) files as xl does, and makes each task of a job
// its own. Where xl would warn and go on with a default, it refuses.
//
// A Config is the file's settings, whatever they mean, and prints back as text that xl
// reads the same way. A Guest is what those settings say of sizes, disks and networks.
//
// # What each task gets
//
// A task's name is JOB-INDEX, counting from 0, and its UUID is its own. Both replace the file's. In every
// string, {job}, {task} and {name} become the job's name, the index and the task's name. Other braces stay.
//
// Each vif's mac becomes 02: and five bytes derived from the UUID, since Xen's 00:16:3e prefix leaves too
// few bits for thousands of VMs. A vifname is kept if it holds {task} or {name}, and is otherwise derived
// from the UUID too. It has at most 15 bytes, or 11 for HVM. If the file has none, Xen's default stays.
//
// A job's name has up to 48 letters, digits, dots, dashes and underscores, and starts with a
// letter or digit.
//
// # Syntax and limits
//
// The syntax is that of xl.cfg(5): key = value or key += value, with quoted strings, whole numbers
// and lists, and # comments. The last setting of a key wins. As in xl, 0x starts a hexadecimal
// number and 0 an octal one.
//
// vcsched also reads files with a byte-order mark, in UTF-16 or with CRLF, which xl would not. It
// refuses, with the line, some things that xl would ignore:
//
//   - a number with a unit, such as memory = "4G", which xl turns into a guest of 32 MiB
//   - disk or vif that is not a list, and blanks around the name of a vif parameter
//   - numeric escapes in strings, such as \101
//
// Unknown keys are kept. Doubts finds those that look misspelt.
//
// A config is at most 64 KiB, with lists nested at most 8 deep.
package xlcfg
