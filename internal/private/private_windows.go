package private

import (
	"fmt"
	"os"

	"golang.org/x/sys/windows"
)

// Path leaves a file or a folder to this user, the system and administrators. What is later made in a folder inherits that.
func Path(path string) error {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return err
	}
	descriptor, err := windows.SecurityDescriptorFromString(fmt.Sprintf("D:P(A;OICI;FA;;;%s)(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)", user.User.Sid))
	if err != nil {
		return err
	}
	list, _, err := descriptor.DACL()
	if err != nil {
		return err
	}
	const onlyThisList = windows.DACL_SECURITY_INFORMATION | windows.PROTECTED_DACL_SECURITY_INFORMATION
	return windows.SetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, onlyThisList, nil, nil, list, nil)
}

// File is Path for a file whose name is not known. A handle that the shell has opened gives no right to change the list.
func File(f *os.File) error {
	path := make([]uint16, windows.MAX_LONG_PATH)
	if _, err := windows.GetFinalPathNameByHandle(windows.Handle(f.Fd()), &path[0], uint32(len(path)), 0); err != nil {
		return err
	}
	return Path(windows.UTF16ToString(path))
}
