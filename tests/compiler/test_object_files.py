import llvmlite.binding as llvm
import pytest

from stream_omslr.compiler.object_files import undefined_symbols

SOURCE = """
declare double @llvm.exp.f64(double)
declare double @"stream_omslr.a_long_name"(double)
declare double @unused(double)
define double @ours(double %x) {
  %y = call double @llvm.exp.f64(double %x)
  %z = call double @"stream_omslr.a_long_name"(double %y)
  ret double %z
}
"""


@pytest.mark.parametrize("system", ["unknown-linux-gnu", "apple-darwin", "pc-windows-msvc"])
def test_the_calls_that_the_back_end_adds_are_found(system):
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple = f"{llvm.get_process_triple().partition('-')[0]}-{system}"
    machine = llvm.Target.from_triple(triple).create_target_machine(reloc="pic", codemodel="small")
    assert undefined_symbols(machine.emit_object(llvm.parse_assembly(SOURCE))) == ["exp", "stream_omslr.a_long_name"]


def test_an_unknown_kind_is_refused():
    with pytest.raises(LookupError):
        undefined_symbols(b"\x7fELF\x01\x01" + bytes(100))
