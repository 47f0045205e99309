"""Two ways to work the page, so that one test shows that both reach everything."""

HOSTILE = "<img src=x onerror=alert(1)>"


class Mouse:
    def __init__(self, page):
        self.page = page

    def press(self, control):
        control.click()

    def type(self, control, text):
        control.fill(text)

    def pick(self, menu, text):
        menu.select_option(label=text)

    def give(self, picker, files):
        with self.page.expect_file_chooser() as chooser:
            self.press(picker)
        chooser.value.set_files(files)


class Keyboard(Mouse):
    def _reach(self, control):
        control.wait_for()
        for _ in range(200):
            if control.evaluate("node => node === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab does not reach {control}")

    def press(self, control):
        self._reach(control)
        self.page.keyboard.press(
            "Space" if control.get_attribute("type") == "checkbox" else "Enter"
        )

    def type(self, control, text):
        self._reach(control)
        self.page.keyboard.press("ControlOrMeta+A")
        self.page.keyboard.type(text)

    def pick(self, menu, text):
        self._reach(menu)
        self.page.keyboard.type(text)
