SECTIONS {
  percpu_template : { *(percpu_template) } > FLASH
  linkme_PERCPU_VARIABLES : { KEEP(*(linkme_PERCPU_VARIABLES)) } > FLASH
} INSERT AFTER .rodata;
