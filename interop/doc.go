// Package interop tests packages router and transnetds with the unchanged code of other projects.
// It is a module of its own, so that users of TRANS-Net do not depend on those.
package interop
